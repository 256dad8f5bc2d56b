"""Ways to a `Posterior` that a method's own `Estimate` has replaced."""

from dataclasses import replace

import torch
from torch import Tensor

from simdm_exp.methods.base import Problem
from simdm_exp.recovery.posterior import Posterior
from simdm_exp.tensors import norms, per_image


def with_second_opinion(belief: Posterior, other: Tensor) -> Posterior:
    """The mean of two solvers' pictures, whose errors differ. The first sets their tones."""
    mean = belief.pictures.mean((1, 2, 3), keepdim=True)
    detail = other - other.mean((1, 2, 3), keepdim=True)
    gain = (belief.pictures * detail).sum((1, 2, 3)) / norms(detail).square()
    second = mean + per_image(gain, detail) * detail
    pictures = torch.where(second.isfinite(), (belief.pictures + second) / 2, belief.pictures)
    return replace(belief, pictures=pictures, mean=pictures)


def unexamined(pictures: Tensor, problem: Problem) -> Posterior:
    """For a caller who wants no diagnostics. Its errors of 0 must not be shown."""
    z = torch.zeros_like(problem.y)
    return Posterior(pictures, pictures, problem.full(0), z, z.bool(), z)
