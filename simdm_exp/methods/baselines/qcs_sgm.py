"""Quantised compressed sensing with score-based models (Meng and Kabashima, 2023)."""

import math

import numpy as np
from torch import Tensor

from simdm_exp.errors import UserError
from simdm_exp.methods.base import PosteriorSampler, Problem, SideInformation
from simdm_exp.methods.baselines.data_fit import cell_score
from simdm_exp.priors.base import Denoiser
from simdm_exp.sensing.links import Link, Quantizer
from simdm_exp.settings import Auto, Count, Positive, Shape
from simdm_exp.tensors import cap_norms

# The published ladders, for pixels in [0, 1]: (first level, number of levels).
CIFAR_LADDER, FFHQ_LADDER, LAST_LEVEL = (50.0, 232), (348.0, 2311), 0.01


class QcsSgm(PosteriorSampler):
    """Annealed Langevin dynamics on the prior's score plus a noise-perturbed likelihood's."""

    levels: Count | Auto = "auto"  # auto: FFHQ's ladder from 128x128 up, CIFAR-10's below
    steps_per_level: Count = 5
    step: Positive = 0.4  # of the stability limit

    @property
    def needs(self) -> frozenset[SideInformation]:
        return super().needs | {"link"}

    def title(self, link: Link | None = None) -> str:
        return "QCS-SGM"

    def planned_nfe(self, shape: Shape) -> int:
        return len(self.ladder(shape)) * self.steps_per_level

    def check(self, link: Link | None, shape: Shape) -> None:
        super().check(link, shape)
        _quantizer(link)

    def ladder(self, shape: Shape) -> list[float]:
        """The noise levels, doubled because our pixels span [-1, 1]."""
        first, count = FFHQ_LADDER if shape[1] * shape[2] >= 128**2 else CIFAR_LADDER
        count = count if self.levels == "auto" else self.levels
        return np.geomspace(2 * first, 2 * LAST_LEVEL, count).tolist()

    def __call__(self, problem: Problem, prior: Denoiser) -> Tensor:
        link, operator, noise = _quantizer(problem.link), problem.operator, problem.noise()
        denoise, norm = problem.denoiser(prior), problem.assumed_norms(prior)[:, None]
        sensor_variance = link.noise_deviation(problem.y.float()) ** 2
        score = cell_score(link, problem.y.float())
        # The curvature at level s is at most 1 / s^2 from the prior and ||A||^2 / (n s^2) from y.
        rate = self.step * 2 / (1 + operator.norm**2 / operator.n)
        # With sqrt(2 rate), finite steps leave more than s of noise in x. A denoiser takes the
        # excess for texture, and the texture grows.
        kick = math.sqrt(max(rate * (2 - rate), 0))
        x = 2 * noise.uniform(*problem.shape) - 1
        for s in self.ladder(problem.shape):
            spread = (sensor_variance + s**2 * operator.row_energy / norm**2).sqrt()
            for _ in range(self.steps_per_level):
                g = score(operator(x) / norm, spread)
                x0 = denoise(x, problem.full(s)).clamp(-1, 1)
                x0 = cap_norms(x0, norm) if self.cap_norm else x0
                drift = x0 - x + s**2 * operator.adjoint(g / norm).view_as(x)
                x = x + rate * drift + kick * s * noise.normal(*problem.shape)
        return x


def _quantizer(link: Link | None) -> Quantizer:
    if not isinstance(link, Quantizer):
        raise UserError(
            "QCS-SGM handles only quantised measurements. "
            "Use measurement=one_bit or measurement=quantized, or another method."
        )
    return link
