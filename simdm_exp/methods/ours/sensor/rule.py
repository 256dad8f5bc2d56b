"""The one rule: a model is adopted if held-out readings show a significant and material gain."""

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

    def earns(self, material: float = MATERIAL) -> bool:
        return self.z > SIGNIFICANT and self.size > material

    def is_promising(self, material: float = MATERIAL) -> bool:
        """Whether a cheap trial with this gain justifies a costly one."""
        return self.earns(material - SCREENING_MARGIN)

    @property
    def plausibility(self) -> float:
        """The weight, from 0 to 1, that a model keeps if it is rejected with this gain."""
        return min(max(self.z / SIGNIFICANT, 0), 1) ** 2 * (self.size > 0)


def miss_gains(ours: Tensor, theirs: Tensor, y: Tensor) -> Tensor:
    """|y - theirs| - |y - ours|."""
    # Beyond both predictions y adds the same to each miss, and a vast one would round them away.
    near = y.clamp(ours.minimum(theirs), ours.maximum(theirs))
    return (near - theirs).abs() - (near - ours).abs()


def gain_in_misses(ours: Tensor, theirs: Tensor, y: Tensor, sound: Tensor | None = None) -> Gain:
    """Of two predictions of y. Its size is a share of our mean miss of the `sound` readings."""
    sound = torch.ones_like(y, dtype=torch.bool) if sound is None else sound
    both = ours.isfinite() & theirs.isfinite()
    remaining = float((y - ours)[sound & both].abs().mean())
    return Gain.of(miss_gains(ours, theirs, y)[both], remaining)


def changed_share(other: Tensor, own: Tensor) -> float:
    """The squared sine of the angle between two pictures, each less its mean."""
    other, own = ((x - x.mean((-3, -2, -1), keepdim=True)).flatten() for x in (other, own))
    other, own = (x / x.abs().max() for x in (other, own))
    return 1 - float(torch.cosine_similarity(other, own, dim=0).nan_to_num()) ** 2
