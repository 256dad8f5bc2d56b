"""Readings as intervals, and the Gaussian sites that stand in for them."""

import math
from typing import NamedTuple, Self

import torch
from torch import Tensor

from simdm_exp.methods.truncated_normal import truncated_normal

FAR = 1e3  # standard deviations that stand for infinity
NARROW = 0.3  # of a standard deviation: an interval this thin is as good as a point
LEAST_CURVATURE = 1e-4
DAMPING = 0.6  # the share of each new site that is taken


class Sites(NamedTuple):
    """t = z + Gaussian noise of this variance."""

    t: Tensor
    variance: Tensor

    def towards(self, other: Self, share: Tensor) -> Self:
        share = share.to(self.t.dtype)
        precision = (1 / self.variance).lerp(1 / other.variance, share)
        pull = (self.t / self.variance).lerp(other.t / other.variance, share)
        return type(self)(pull / precision, 1 / precision)


class Intervals(NamedTuple):
    """z + Gaussian noise of variance `noise` lies in [low, high]. One end may be infinite."""

    low: Tensor
    high: Tensor
    noise: Tensor

    def of(self, vector: int) -> Self:
        return type(self)(*(part[vector] for part in self))

    @property
    def centres(self) -> Tensor:
        return centres(self.low, self.high)

    def sites(self, p: Tensor, c: Tensor) -> tuple[Sites, Tensor]:
        """Expectation propagation, given z ~ N(p, c) from the other readings.

        Also the derivative of each interval's log probability in the logarithm of its width.
        """
        width, w = self.high - self.low, (c + self.noise).sqrt()
        narrow = width < NARROW * w
        points = Sites(self.centres, self.noise + width**2 / 12)
        if narrow.all():
            return points, torch.ones_like(w)
        a, b = ((self.low - p) / w).clamp(max=FAR), ((self.high - p) / w).clamp(min=-FAR)
        inside = truncated_normal(a, b := b.maximum(a + NARROW))
        curvature = (inside.mean**2 - inside.excess).clamp(LEAST_CURVATURE, 1)
        sites = Sites(
            torch.where(narrow, points.t, p + inside.mean * w / curvature),
            torch.where(narrow, points.variance, w**2 / curvature - c).maximum(self.noise),
        )
        at_ends = sum((-(end**2) / 2 - inside.log_mass).exp() for end in (a, b))
        widening = torch.where(width.isinf(), 0, (b - a) * at_ends / math.sqrt(8 * math.pi))
        return sites, torch.where(narrow, 1, widening)


def centres(low: Tensor, high: Tensor) -> Tensor:
    """The middle of a finite interval, or the end of an open one."""
    return (torch.where(low.isinf(), high, low) + torch.where(high.isinf(), low, high)) / 2


def intervals_of_ties(y: Tensor) -> tuple[Tensor, Tensor]:
    """The interval of y that each reading stands for. It is a point unless the value recurs.

    A recurring extreme is taken for clipping, and reaches to infinity.
    """
    values, index, counts = y.unique(return_inverse=True, return_counts=True)
    middles = (values[1:] + values[:-1]) / 2
    tied = (counts > 1) | (2 * len(values) < y.numel())
    low = torch.where(tied, torch.cat([values[:1], middles]), values)
    high = torch.where(tied, torch.cat([middles, values[-1:]]), values)
    if len(values) > 8:  # an unused code or a sparse tail does not make its neighbours wider
        reach = torch.minimum(values - low, high - values)
        low[1:-1], high[1:-1] = (values - reach)[1:-1], (values + reach)[1:-1]
    low[0] = -math.inf if counts[0] > 2 or len(values) == 2 else low[0]
    high[-1] = math.inf if counts[-1] > 2 or len(values) == 2 else high[-1]
    return low[index], high[index]
