"""Grey pictures through a prior that knows only colour."""

import math

import torch
from torch import Tensor

from simdm_exp.priors.base import Denoiser, Prediction
from simdm_exp.randomness import Noise
from simdm_exp.settings import Shape
from simdm_exp.tensors import per_image


class GreyscalePrior(Denoiser):
    """The picture becomes a colour picture's luma. Its chroma is noise of the level expected."""

    def __init__(self, prior: Denoiser) -> None:
        super().__init__(prior.fingerprint, prior.pixel_rms)
        self.prior, self.classes, self.batch_pixels = prior, prior.classes, prior.batch_pixels
        self.generation, self.is_compact = prior.generation, prior.is_compact

    def check_shape(self, shape: Shape) -> None:
        self.prior.check_shape((3, shape[1], shape[2]))

    def _predict(self, x: Tensor, s: Tensor, labels: Tensor | None) -> Prediction:
        level, noise = math.sqrt(3) * s, Noise([0], x.device).normal(3, *x.shape[2:])
        chroma = per_image(level, x) * (noise - noise.mean(1, keepdim=True))
        return Prediction(torch.mean(self.prior(x + chroma, level, labels), 1, keepdim=True))
