"""Everything that a run needs, built and checked before the first image is measured."""

import hashlib
import inspect
import logging
import re
from dataclasses import replace

import torch
from torch import Tensor

from simdm_exp import hardware
from simdm_exp.components import Component, build, is_factory, load_prior
from simdm_exp.data.images import to_signed
from simdm_exp.data.samples import Sample, unique_ids
from simdm_exp.errors import UserError
from simdm_exp.experiment import budget
from simdm_exp.experiment._splits import samples_of
from simdm_exp.experiment.key import RunKey
from simdm_exp.experiment.record import Identity
from simdm_exp.experiment.schema import Config, Dataset
from simdm_exp.files import require_writable, user_path
from simdm_exp.hardware import GB, choose_device, free_memory, require_memory
from simdm_exp.methods.base import Problem
from simdm_exp.methods.function import build_method
from simdm_exp.priors.function import as_prior
from simdm_exp.randomness import derive_seed
from simdm_exp.sensing._transfer import on_device
from simdm_exp.sensing.gaussian import SAFE_SHARE
from simdm_exp.sensing.instruments.adapters import OperatorAdapter
from simdm_exp.sensing.links import Link
from simdm_exp.sensing.measure import measure, require_measurable
from simdm_exp.sensing.operator import Operator
from simdm_exp.tensors import norms

log = logging.getLogger(__name__)

LEAST_WORTH_HOLDING = GB / 20


def load_samples(dataset: Dataset) -> dict[Identity, Sample]:
    """Decoding every image now finds a corrupt one before any work is spent."""
    samples = samples_of(dataset)
    return {
        Identity(name, _digest(sample.pixels(dataset.shape)), sample.label): sample
        for name, sample in zip(unique_ids(samples), samples, strict=True)
    }


def build_link(config: Config) -> Link:
    link = build(config.measurement, "measurement", sigma=config.measurement.sigma)
    if not config.noise:
        return link
    return link.model_copy(update={"noise_model": build(config.noise, "noise")})


class Setup:
    def __init__(self, config: Config) -> None:
        self.config, self.shape = config, config.dataset.shape
        self.link, self.method = build_link(config), build_method(config.method)
        self.method.check(self.link, self.shape)
        if "link" in self.method.needs and not self.link.noise_is_known:
            log.warning(
                "%s takes the noise for Gaussian, since this link draws its own in `observe`. "
                "Give it a noise model instead, or define `noise_variance`.",
                self.method.title(self.link),
            )
        self.device = choose_device(config.device)
        if self.device.type == "cuda":
            hardware.release_memory()  # of the last job, in a sweep
        require_writable(user_path(config.output_dir))

        self._require_room(1)
        self.samples = load_samples(config.dataset)
        self.images = list(self.samples)

        own_prior = self.method.own_prior()
        self.has_own_prior = own_prior is not None
        key = RunKey.of(config, self.has_own_prior)
        self.prior_name = config.model.name if own_prior is None else own_prior.name
        self.prior = as_prior(load_prior(config.model)) if own_prior is None else own_prior
        self.prior.check_shape(self.shape)
        self.prior.prepare(self.device, config.precision)
        self.key = replace(key, precision=self.prior.precision)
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
        self._check_operator()
        self.folder = user_path(config.output_dir) / self._folder_name()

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
                built = build(component, "operator", **self._asked_for(component))
                return on_device(built, self.device) if isinstance(built, Operator) else built
            except Exception as error:
                stated = component.arguments.get("memory_gb")
                ours_to_lower = stated == "auto" or matrix_bytes
                if not (ours_to_lower and hardware.is_out_of_memory(error)):
                    raise
            hardware.release_memory()
            tried = matrix_bytes or SAFE_SHARE * free_memory(self.device)
            matrix_bytes = _halved(min(tried, 4 * config.m * config.n))

    def _asked_for(self, operator: Component) -> dict[str, object]:
        """Of the run's m, n, seed, device and shape, those that the operator's target takes."""
        config, target = self.config, operator.source("operator")
        known = {"m": config.m, "n": config.n, "seed": config.seed, "device": self.device}
        parameters = inspect.signature(target).parameters if is_factory(target) else {}
        if "shape" in parameters and "shape" not in operator.arguments:
            known["shape"] = self.shape
        takes_any = any(p.kind == p.VAR_KEYWORD for p in parameters.values())
        return {name: value for name, value in known.items() if takes_any or name in parameters}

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

    def redrawn(self, problem: Problem, draw: int) -> Problem:
        """The same measurements, with other random numbers for the method after its first draw."""
        seeds = [derive_seed(seed, draw) for seed in problem.seeds]
        return replace(problem, seeds=seeds) if draw else problem

    @property
    def title(self) -> str:
        mean = f", mean of {self.key.samples}" * (self.key.samples > 1)
        return self.method.title(self.link) + mean

    def _require_room(self, batch: int) -> None:
        needed = batch * budget.working_memory(self.config)
        remedy = "Lower batch_size, dataset.size or measurement.m."
        require_memory(needed, self.device, f"A batch of {batch} at this size", remedy)

    def _folder_name(self) -> str:
        config = self.config
        digest = self.key.digest(config.dataset, [self.prior.fingerprint, self.method_weights])
        sensor = [choice.name for choice in (config.measurement, config.noise) if choice]
        words = [config.dataset.name, *sensor, f"m{config.m}", config.method.name, self.prior_name]
        return re.sub(r"[^\w-]", "_", "-".join(words))[:120] + f"-{digest}"

    def _check_operator(self) -> None:
        config, operator = self.config, self.operator
        if not isinstance(operator, Operator):
            raise UserError(f"operator={config.operator.name} does not give an Operator.")
        if (operator.m, operator.n) != (config.m, config.n):
            raise UserError(
                f"operator={config.operator.name} is {operator.m} x {operator.n}, and this run "
                f"needs {config.m} x {config.n}. Set measurement.m and dataset.size to fit it."
            )
        operator.image_shape = self.shape
        if "operator" in self.key.outside and not operator.is_complex:
            OperatorAdapter(operator, operator.adjoint, config.m, config.n, self.device).verify()
        require_measurable(operator, self.link)
        try:
            self.method.check_operator(operator)
        except UserError as error:
            if not (found := vars(operator).get("departure_from_iid")):
                raise
            raise UserError(f"{error} It was tested, and {found}.") from error


def _digest(pixels: Tensor) -> str:
    return hashlib.sha256(pixels.contiguous().numpy().tobytes()).hexdigest()


def _halved(matrix_bytes: float) -> float:
    return matrix_bytes / 2 if matrix_bytes > LEAST_WORTH_HOLDING else 0
