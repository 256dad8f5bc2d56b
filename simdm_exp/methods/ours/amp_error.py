"""SIM-AMP's account of its own error. It holds for an i.i.d. A."""

import torch
from torch import Tensor

from simdm_exp.methods.back_projection import NEGATIVE, falls_with_light
from simdm_exp.methods.base import Problem
from simdm_exp.methods.estimate import Estimate, Note
from simdm_exp.methods.ranks import Ranks
from simdm_exp.tensors import norms, per_image


def amp_estimate(
    images: Tensor, direction: Tensor, z: Tensor, problem: Problem, of_light: bool
) -> Estimate:
    """`direction` is E[x / |x|], whose length c is the expected cosine.

    Then |x| = |images| / c, and E |x - mean|^2 = |x|^2 (1 - c^2). `of_light` says that the readings
    rise with the light of pixels that start at 0.
    """
    cosine = norms(direction).clamp(1e-3, 1)
    length = norms(images) / cosine
    error, notes = length**2 * (1 - cosine**2) / problem.operator.n, []
    if of_light:
        notes.append(Note(falls_with_light(problem), NEGATIVE, fatal=True))
        # Where most of y is noise, the mean is all that is sure, and the rounds overrate the rest.
        error = error * (1 + 3 * ((0.9 - _agreement(problem.y, z)) / 0.25).clamp(0, 1))
    mean = per_image(length, direction) * direction
    return Estimate(images, error, mean, z, torch.ones_like(z, dtype=torch.bool), notes=notes)


def _agreement(y: Tensor, z: Tensor) -> Tensor:
    """The correlation of y's normal scores with z, over the most that its ties allow."""
    scores, z = Ranks.of(y).scores(), z - z.mean(1, keepdim=True)
    return ((scores * z).sum(1) / (scores.sort().values * z.sort().values).sum(1)).float()
