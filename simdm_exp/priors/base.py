"""The interface that every prior offers to every method."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple, Self

import torch
from torch import Tensor, nn

from simdm_exp.hardware import cpu_has_bfloat16
from simdm_exp.settings import Precision, Shape
from simdm_exp.tensors import per_image


class Prior(nn.Module, ABC):
    """A model of images whose pixels lie in [offset - 1, offset + 1]; the offset is normally 0.

    Args:
        fingerprint: A hash of its weights, for records. Someone else's prior is hashed whole
            in any case.
        pixel_rms: The root mean square of a typical image's pixels.
    """

    offset = 0.0
    classes = 0  # if positive, every image needs a class label below this
    batch_pixels = 2**18
    meant_for_gpu = False  # true of the published checkpoints
    is_compact = False  # any other prior gets the compact one's help: see priors/relay.py
    generation = 2  # picks its gain rule, without a relay: see priors/gain.py
    tolerates_bfloat16 = False  # true only where the loss was measured, and is under 0.05 dB

    def __init__(self, fingerprint: str = "", pixel_rms: float = 0.53) -> None:
        super().__init__()
        self.fingerprint = fingerprint  # the SHA-256 of the weights
        self.pixel_rms = pixel_rms
        self.precision: Precision = "float32"
        self.evaluations = 0  # images that have passed through the network
        self.compact_evaluations = 0  # and through the compact prior, in its place
        self.on_evaluation: Callable[[int], object] | None = None

    @property
    def name(self) -> str:
        """In records, where a method brings it."""
        return vars(self).get("name") or type(self).__name__.lower().removesuffix("prior")

    @name.setter
    def name(self, name: str) -> None:
        vars(self)["name"] = name

    def count(self, images: int) -> None:
        self.evaluations += images
        if self.on_evaluation:
            self.on_evaluation(images)

    def count_compact(self, images: int) -> None:
        self.compact_evaluations += images

    def typical_norm(self, shape: Shape) -> float:
        """The root-mean-square norm of an image. Measurements carry no norm of their own."""
        return self.pixel_rms * math.sqrt(math.prod(shape))

    def batch_size(self, shape: Shape) -> int:
        """How many images to process at once when the user does not say."""
        return min(max(self.batch_pixels // (shape[1] * shape[2]), 1), 50)

    def check_shape(self, shape: Shape) -> None:
        """Raise a UserError if images of this shape cannot be handled."""

    def prepare(self, device: torch.device, precision: Precision = "float32") -> Self:
        if precision == "auto":
            faster = self.tolerates_bfloat16 and device.type == "cpu" and cpu_has_bfloat16()
            precision = "bfloat16" if faster else "float32"
        self.precision = precision
        return self.to(device).eval().requires_grad_(False)

    def run_network(self, network: nn.Module, x: Tensor, *inputs: object) -> Tensor:
        """Evaluate at the chosen precision. What surrounds the network stays in float32."""
        if self.precision == "float32":
            return network(x, *inputs)
        with torch.autocast(x.device.type, getattr(torch, self.precision)):
            return network(x, *inputs).float()


class Prediction(NamedTuple):
    """What a `Denoiser` makes of a batch. Each field is shaped like the images."""

    denoised: Tensor
    variance_mix: Tensor | None = None  # ADM's v, which sets the ancestral sampler's variance
    guidance: Tensor | None = None  # weight times the gradient in x of log p(label | x)


class Denoiser(Prior):
    """D(x, s) = E[image | x] for x = image + s * noise: the prior that methods are given.

    Call it as `prior(x, s)`, with x of shape (batch, channels, H, W), pixels in [-1, 1], and s of
    shape (batch,). Each call counts towards the NFE. `as_prior` makes one of any denoiser; a
    subclass, which class labels or guidance need, defines `_predict`.
    """

    @abstractmethod
    def _predict(self, x: Tensor, s: Tensor, labels: Tensor | None) -> Prediction:
        """`Prediction(denoised)`, shaped like x."""

    def predict(self, x: Tensor, s: Tensor, labels: Tensor | None = None) -> Prediction:
        self.count(len(x))
        return self._predict(x, s, labels)

    def forward(self, x: Tensor, s: Tensor, labels: Tensor | None = None) -> Tensor:
        denoised, _, guidance = self.predict(x, s, labels)
        return denoised if guidance is None else denoised + per_image(s**2, x) * guidance


class OffsetPrior(Denoiser):
    """A prior over pixels in [0, 2], for sensors that measure light from black upwards."""

    offset = 1.0

    def __init__(self, prior: Denoiser) -> None:
        super().__init__(prior.fingerprint)
        self.prior, self.classes, self.batch_pixels = prior, prior.classes, prior.batch_pixels
        self.generation, self.is_compact = prior.generation, prior.is_compact

    def typical_norm(self, shape: Shape) -> float:
        return math.sqrt(self.prior.typical_norm(shape) ** 2 + math.prod(shape))

    def _predict(self, x: Tensor, s: Tensor, labels: Tensor | None) -> Prediction:
        prediction = self.prior.predict(x - self.offset, s, labels)
        return prediction._replace(denoised=prediction.denoised + self.offset)
