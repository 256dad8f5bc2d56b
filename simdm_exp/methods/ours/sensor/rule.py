"""A paired test: a model is adopted if held-out readings show a significant and material gain."""

import math
from typing import NamedTuple, Self

import torch
from torch import Tensor

from simdm_exp.methods.ours.sensor.constants import MATERIAL, SCREENING_MARGIN, SIGNIFICANT


class Gain(NamedTuple):
    z: float  # in standard errors
    size: float

    @classmethod
    def of(cls, gains: Tensor, unit: float = 1.0) -> Self:
        """A sign-flip test on each reading's gain.

        It takes their roots: ranks would drown a local gain, the gains themselves a lopsided one.
        """
        roots = gains.abs().sqrt()
        z = (gains.sign() * roots).sum() / roots.norm()
        return cls(float(z.nan_to_num()), float((gains.mean() / unit).nan_to_num()))

    def suffices(self, material: float = MATERIAL) -> bool:
        return self.z > SIGNIFICANT and self.size > material

    def is_promising(self, material: float = MATERIAL) -> bool:
        """Whether a cheap trial with this gain justifies a costly one."""
        return self.suffices(material - SCREENING_MARGIN)

    def probability(self, material: float = MATERIAL) -> float:
        """Of the model with this gain, against its rival: a logistic curve through a half."""
        return (1 + math.tanh((self.size - material) / (2 * MATERIAL))) / 2


def residual_gains(ours: Tensor, theirs: Tensor, y: Tensor) -> Tensor:
    """|y - theirs| - |y - ours|."""
    # Beyond both predictions y adds the same to each residual, and a vast y would round them away.
    near = y.clamp(ours.minimum(theirs), ours.maximum(theirs))
    return (near - theirs).abs() - (near - ours).abs()


def gain_in_residuals(
    ours: Tensor, theirs: Tensor, y: Tensor, inliers: Tensor | None = None
) -> Gain:
    """How much better `ours` predicts y, as a share of its mean residual at the `inliers`."""
    inliers = torch.ones_like(y, dtype=torch.bool) if inliers is None else inliers
    both = ours.isfinite() & theirs.isfinite()
    remaining = float((y - ours)[inliers & both].abs().mean())
    return Gain.of(residual_gains(ours, theirs, y)[both], remaining)


def changed_share(other: Tensor, own: Tensor) -> float:
    """The squared sine of the angle between two pictures, each less its mean."""
    other, own = ((x - x.mean((-3, -2, -1), keepdim=True)).flatten() for x in (other, own))
    other, own = (x / x.abs().max() for x in (other, own))
    return 1 - float(torch.cosine_similarity(other, own, dim=0).nan_to_num()) ** 2
