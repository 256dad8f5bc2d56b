"""Everything that a run needs, built and checked before the first image is measured."""

import hashlib
import json
import re
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

from simdm_exp.data.images import to_signed
from simdm_exp.data.samples import Sample, unique_ids
from simdm_exp.errors import UserError
from simdm_exp.experiment.components import build, load_prior
from simdm_exp.experiment.record import Identity
from simdm_exp.experiment.schema import Config
from simdm_exp.files import require_writable
from simdm_exp.hardware import choose_device, require_memory
from simdm_exp.methods.base import Method, Problem
from simdm_exp.moved import released_name
from simdm_exp.priors.base import Prior
from simdm_exp.randomness import derive_seed
from simdm_exp.sensing.links import Link
from simdm_exp.sensing.measure import measure
from simdm_exp.sensing.operator import Operator
from simdm_exp.tensors import norms

# Raise this when a change of code changes results, so that old records are not taken for new.
REVISION = 1
BYTES_PER_PIXEL_VALUE, BYTES_PER_MEASUREMENT = 120, 600  # a floor on the working memory
NOT_SETTINGS_OF_A_RESULT = ("name", "path", "url", "md5", "memory_gb", "gain_path")


class Setup:
    def __init__(self, config: Config) -> None:
        self.config, self.shape = config, config.dataset.shape
        self.link: Link = build(config.measurement, "measurement", sigma=config.measurement.sigma)
        self.method: Method = build(config.method, "method")
        self.method.check(self.link, self.shape)
        self.device = choose_device(config.device)
        require_writable(Path(config.output_dir).expanduser())

        dataset = config.dataset
        samples: list[Sample] = build(dataset, "dataset", root=dataset.folder, limit=dataset.limit)
        self._require_room(1)
        # Decoding every image now finds a corrupt one before any work is spent.
        self.samples = {
            Identity(name, _digest(sample.pixels(self.shape)), sample.label): sample
            for name, sample in zip(unique_ids(samples), samples, strict=True)
        }
        self.images = list(self.samples)

        own_prior = self.method.own_prior()
        self.prior_name = "gan" if own_prior else config.model.name
        self.prior: Prior = own_prior or load_prior(config.model)
        self.prior.check_shape(self.shape)
        self.prior.prepare(self.device, config.precision)
        self.needs = self.method.needs | ({"label"} if self.prior.classes else set())
        if "label" in self.needs and any(
            sample.label is None or sample.label >= self.prior.classes for sample in samples
        ):
            raise UserError(
                f"model={config.model.name} needs a class below {self.prior.classes} for every "
                "image. Use dataset=imagenet, or an unconditional model such as model=compact."
            )
        automatic = self.prior.batch_size(self.shape)
        self.batch_size = automatic if config.batch_size == "auto" else config.batch_size
        self._require_room(min(self.batch_size, len(samples)))
        self.operator: Operator = build(
            config.operator,
            "operator",
            m=config.m,
            n=config.n,
            seed=config.seed,
            device=self.device,
        )
        self.method.check_operator(self.operator)
        self.folder = Path(config.output_dir).expanduser() / self._folder_name(bool(own_prior))

    def originals(self, images: list[Identity]) -> Tensor:
        return to_signed(torch.stack([self.samples[image].pixels(self.shape) for image in images]))

    def problem(self, images: list[Identity], originals: Tensor) -> Problem:
        """Measure the images, and hand over nothing else that the method has not declared."""

        def seeds(purpose: str) -> list[int]:
            return [derive_seed(self.config.seed, purpose, image.sha256) for image in images]

        labels = [image.label for image in images]
        return Problem(
            self.operator,
            measure(originals, self.operator, self.link, seeds("sensor")),
            self.shape,
            seeds("method"),
            link=self.link if "link" in self.needs else None,
            norms=norms(originals).to(self.device) if "norm" in self.needs else None,
            labels=torch.tensor(labels, device=self.device) if "label" in self.needs else None,
        )

    def _require_room(self, batch: int) -> None:
        m, n = self.config.m, self.config.n
        needed = batch * (BYTES_PER_PIXEL_VALUE * n + BYTES_PER_MEASUREMENT * m)
        remedy = "Lower batch_size, dataset.size or measurement.m."
        require_memory(needed, self.device, f"A batch of {batch} at this size", remedy)

    def _folder_name(self, has_own_prior: bool) -> str:
        config = self.config
        decisive = {
            "revision": REVISION,
            "dataset": [config.dataset.target, config.dataset.arguments, config.dataset.limit],
            "root": config.dataset.folder and str(config.dataset.folder.resolve()),
            "problem": [self.shape, config.m, config.seed, self.prior.precision],
            "link": [config.measurement.target, self.link.model_dump()],
            "operator": [config.operator.target, config.operator.arguments],
            "method": [released_name(config.method.target), self.method.model_dump()],
            "model": None if has_own_prior else [config.model.target, config.model.arguments],
            "weights": [self.prior.fingerprint, self.method.weights_fingerprint()],
        }
        digest = hashlib.sha256(json.dumps(_essence(decisive), sort_keys=True).encode()).hexdigest()
        words = [config.dataset.name, config.measurement.name, f"m{config.m}", config.method.name]
        return re.sub(r"[^\w-]", "_", "-".join([*words, self.prior_name]))[:120] + f"-{digest[:10]}"


def _digest(pixels: Tensor) -> str:
    return hashlib.sha256(pixels.contiguous().numpy().tobytes()).hexdigest()


def _essence(value: Any) -> Any:
    """Settings without those that only say where things are kept; weights count by their hash."""
    if isinstance(value, dict):
        return {k: _essence(v) for k, v in value.items() if k not in NOT_SETTINGS_OF_A_RESULT}
    return [_essence(item) for item in value] if isinstance(value, list | tuple) else value
