"""Where each measurement's rank places z = A u, which is standard normal."""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from simdm_exp.tensors import normal_density

FAR = 9.0  # stands for infinity: the normal tail beyond it is below double precision


class Ranks(NamedTuple):
    """Under an increasing link and no noise, z_i lies in [low_i, high_i]. Ties widen that."""

    low: Tensor  # (batch, m), float64
    high: Tensor

    @classmethod
    def of(cls, y: Tensor) -> "Ranks":
        y = y.contiguous()
        ordered = y.sort(dim=1).values
        counts = (torch.searchsorted(ordered, y, right=right) for right in (False, True))
        return cls(*(torch.special.ndtri(n.double() / y.shape[1]).clamp(-FAR, FAR) for n in counts))

    def scores(self) -> Tensor:
        """The mean of a standard normal over each interval."""
        mass = torch.special.ndtr(self.high) - torch.special.ndtr(self.low)
        return (normal_density(self.low) - normal_density(self.high)) / mass

    def edges(self) -> Tensor:
        """The mean of each interval's finite ends. Both values of a bit share their threshold."""
        ends = torch.stack([self.low, self.high])
        return ends.masked_fill(ends.abs() >= FAR, math.nan).nanmean(0).nan_to_num()


def amplitude_at(score: Tensor, parts: int) -> Tensor:
    """The length of a standard normal vector of 1 or 2 parts, at the quantile of `score`."""
    tail = torch.special.ndtr(-score.clamp(max=7.5))  # further out, ndtr rounds to zero
    return (
        -torch.special.ndtri(tail / 2) if parts == 1 else (-2 * tail.log()).clamp_min(1e-30).sqrt()
    )
