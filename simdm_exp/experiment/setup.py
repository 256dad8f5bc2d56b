"""Everything that a run needs, built and checked before the first image is measured."""

import hashlib
import json
import logging
import re

import torch
from torch import Tensor

from simdm_exp import hardware
from simdm_exp.components import build, load_prior
from simdm_exp.data.images import to_signed
from simdm_exp.data.samples import Sample, unique_ids
from simdm_exp.errors import UserError
from simdm_exp.experiment import budget
from simdm_exp.experiment.identity import REVISION, as_released, essence
from simdm_exp.experiment.record import Identity
from simdm_exp.experiment.schema import Config, Dataset
from simdm_exp.files import require_writable, user_path
from simdm_exp.hardware import GB, choose_device, free_memory, require_memory
from simdm_exp.methods.base import Method, Problem
from simdm_exp.priors.base import Prior
from simdm_exp.randomness import derive_seed
from simdm_exp.sensing.gaussian import SAFE_SHARE
from simdm_exp.sensing.links import Link
from simdm_exp.sensing.measure import measure, require_measurable
from simdm_exp.sensing.operator import Operator
from simdm_exp.tensors import norms

log = logging.getLogger(__name__)

LEAST_WORTH_HOLDING = GB / 20


def load_samples(dataset: Dataset) -> dict[Identity, Sample]:
    """Decoding every image now finds a corrupt one before any work is spent."""
    samples: list[Sample] = build(dataset, "dataset", root=dataset.folder, limit=dataset.limit)
    return {
        Identity(name, _digest(sample.pixels(dataset.shape)), sample.label): sample
        for name, sample in zip(unique_ids(samples), samples, strict=True)
    }


class Setup:
    def __init__(self, config: Config) -> None:
        self.config, self.shape = config, config.dataset.shape
        self.link: Link = build(config.measurement, "measurement", sigma=config.measurement.sigma)
        self.method: Method = build(config.method, "method")
        self.method.check(self.link, self.shape)
        self.device = choose_device(config.device)
        if self.device.type == "cuda":
            hardware.release_memory()  # of the last job, in a sweep
        require_writable(user_path(config.output_dir))

        self._require_room(1)
        self.samples = load_samples(config.dataset)
        self.images = list(self.samples)

        own_prior = self.method.own_prior()
        self.prior_name = "gan" if own_prior else config.model.name
        self.prior: Prior = own_prior or load_prior(config.model)
        self.prior.check_shape(self.shape)
        self.prior.prepare(self.device, config.precision)
        self.method_weights = self.method.weights_with(self.prior.generation, self.prior.is_compact)
        self.needs = self.method.needs | ({"label"} if self.prior.classes else set())
        if "label" in self.needs and any(
            image.label is None or image.label >= self.prior.classes for image in self.images
        ):
            raise UserError(
                f"model={config.model.name} needs a class below {self.prior.classes} for every "
                "image. Use dataset=imagenet, or an unconditional model such as model=compact."
            )
        self.batch_size, matrix_bytes = self._plan()
        self._require_room(min(self.batch_size, len(self.images)))
        self.operator = self._build_operator(matrix_bytes)
        require_measurable(self.operator, self.link)
        self.method.check_operator(self.operator)
        self.folder = user_path(config.output_dir) / self._folder_name(bool(own_prior))

    @property
    def held_bytes(self) -> int:
        """How much of A is on the device but could be generated again instead."""
        real = self.operator.real_form if self.operator.is_complex else self.operator
        held = getattr(real, "held", None)
        adjustable = "memory_gb" in self.config.operator.arguments
        return held.nbytes if adjustable and isinstance(held, Tensor) else 0

    def make_room(self, failed_batch: int) -> bool:
        """Halve the batch that ran out of memory, or else hold less of A. False if neither can."""
        if failed_batch > 1:
            self.batch_size = failed_batch // 2
            log.warning("Out of memory. Going on in batches of %d.", self.batch_size)
        elif held := self.held_bytes:
            self.batch_size = 1
            del self.operator
            hardware.release_memory()
            self.operator = self._build_operator(_halved(held))
            log.warning("Out of memory. Going on with %.1f GB of A held.", self.held_bytes / GB)
        else:
            return False
        hardware.release_memory()
        return True

    def _plan(self) -> tuple[int, float | None]:
        """The batch size, and the bytes that A may take, or None to leave that to the operator."""
        config, free = self.config, free_memory(self.device)
        largest = self.prior.batch_size(self.shape)
        sizes = range(1, min(largest, len(self.images)) + 1)
        if config.batch_size != "auto":
            largest = config.batch_size
            sizes = range(size := min(largest, len(self.images)), size + 1)
        if self.device.type == "cpu" and not self.prior.meant_for_gpu:
            fitting = max(1, int(free * (1 - SAFE_SHARE)) // budget.working_memory(config))
            return min(largest, fitting) if config.batch_size == "auto" else largest, None
        needs = budget.demand(config, self.method, self.link, self.prior)
        batch_size, matrix_bytes = budget.divide(free, needs, sizes)
        if not needs.matrix:
            return batch_size, None
        # Linux kills a process that overdraws the host, where a GPU would raise an error.
        return batch_size, min(
            matrix_bytes, SAFE_SHARE * free if self.device.type == "cpu" else free
        )

    def _build_operator(self, matrix_bytes: float | None) -> Operator:
        config, component = self.config, self.config.operator
        while True:
            if matrix_bytes is not None:
                component = component.model_copy(update={"memory_gb": matrix_bytes / GB})
            try:
                place = {"m": config.m, "n": config.n, "seed": config.seed, "device": self.device}
                return build(component, "operator", **place)
            except Exception as error:
                stated = component.arguments.get("memory_gb")
                ours_to_lower = stated == "auto" or matrix_bytes
                if not (ours_to_lower and hardware.is_out_of_memory(error)):
                    raise
            hardware.release_memory()
            tried = matrix_bytes or SAFE_SHARE * free_memory(self.device)
            matrix_bytes = _halved(min(tried, 4 * config.m * config.n))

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
        needed = batch * budget.working_memory(self.config)
        remedy = "Lower batch_size, dataset.size or measurement.m."
        require_memory(needed, self.device, f"A batch of {batch} at this size", remedy)

    def _folder_name(self, has_own_prior: bool) -> str:
        config, dataset, model = self.config, self.config.dataset, self.config.model
        decisive = {
            "revision": REVISION,
            "dataset": [*as_released(dataset.target, dataset.arguments), dataset.limit],
            "root": dataset.folder and str(dataset.folder.resolve()),
            "problem": [self.shape, config.m, config.seed, self.prior.precision],
            "link": as_released(config.measurement.target, self.link.model_dump()),
            "operator": as_released(config.operator.target, config.operator.arguments),
            "method": as_released(config.method.target, self.method.model_dump()),
            "model": None if has_own_prior else as_released(model.target, model.arguments),
            "weights": [self.prior.fingerprint, self.method_weights],
        }
        digest = hashlib.sha256(json.dumps(essence(decisive), sort_keys=True).encode()).hexdigest()
        words = [config.dataset.name, config.measurement.name, f"m{config.m}", config.method.name]
        return re.sub(r"[^\w-]", "_", "-".join([*words, self.prior_name]))[:120] + f"-{digest[:10]}"


def _digest(pixels: Tensor) -> str:
    return hashlib.sha256(pixels.contiguous().numpy().tobytes()).hexdigest()


def _halved(matrix_bytes: float) -> float:
    return matrix_bytes / 2 if matrix_bytes > LEAST_WORTH_HOLDING else 0
