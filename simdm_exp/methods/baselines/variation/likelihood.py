"""The data term: -ln P(low <= z + noise <= high) for each reading, which is convex in z."""

from torch import Tensor

from simdm_exp.methods.truncated_normal import truncated_normal

NEWTON_STEPS = 2


class IntervalLikelihood:
    """All three are (batch, m). Where low = high the density is meant, and the term is a square."""

    def __init__(self, low: Tensor, high: Tensor, variance: Tensor) -> None:
        low, high, self.variance = low.double(), high.double(), variance.double()
        self.wide = low < high
        # The middle of a finite interval, or the end of an open one.
        self.centre = (low.where(low.isfinite(), high) + high.where(high.isfinite(), low)) / 2
        self._places = self.wide.flatten().nonzero()[:, 0]
        self._intervals = [part.take(self._places) for part in (low, high, self.variance.sqrt())]

    def proximal(self, v: Tensor, penalty: Tensor, guess: Tensor) -> Tensor:
        """Towards the z that minimises the term plus penalty (z - v)^2 / 2.

        Points are solved exactly. Intervals take Newton's steps from `guess`, the last answer: with
        e the standardised noise given the reading, the term has the slope -E[e] / deviation and the
        curvature (1 - Var[e]) / deviation^2.
        """
        z = v + (self.centre - v) / (1 + penalty * self.variance)
        if not len(self._places):
            return z
        low, high, deviation = self._intervals
        v, stiffness, u = (part.take(self._places) for part in (v, penalty * self.variance, guess))
        for _ in range(NEWTON_STEPS):
            e = truncated_normal((low - u) / deviation, (high - u) / deviation)
            curvature = (e.mean.square() - e.excess).clamp(0, 1)
            u = u + (deviation * e.mean + stiffness * (v - u)) / (curvature + stiffness)
        return z.put_(self._places, u)
