"""What a counter reads in one exposure: min(K, ceiling), where K is Poisson with some rate."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.special import gammainc, gammaincc, gammainccinv, gammaln, xlogy

POINTS = 8193
UNSEEN = 1e-7  # the chance of a reading below the ceiling, at the highest rate in the tables


class Counter:
    """A ceiling of 1 gives binary frames, with p = 1 - exp(-rate). One that is never reached
    gives the Poisson law. The tables are over the rate's square root, in which all are smooth.
    """

    def __init__(self, ceiling: int) -> None:
        self.ceiling = c = ceiling
        self._roots = np.linspace(0, math.sqrt(gammainccinv(c, UNSEEN)), POINTS)
        rate = self._roots**2
        full = gammainc(c, rate)  # P(K >= c)
        last = np.exp(xlogy(c - 1, rate) - rate - gammaln(c))  # P(K = c - 1), the slope of `full`
        self._slope = gammaincc(c, rate)
        lower = np.maximum(self._slope - last, 0)  # P(K < c - 1)
        self._root_mean = np.sqrt(rate * lower + c * full)
        # These two are times the rate: d ln P(K >= c) / d rate, and the Fisher information.
        self._hazard = np.divide(rate * last, full, out=c - rate, where=full > 1e-200)
        self._information = lower + last * (self._hazard + rate + 1 - c)
        root = self._information**0.5  # twice this is integrated, by the trapezoid rule
        self._stable = np.r_[0, (root[1:] + root[:-1]).cumsum()] * self._roots[1]

    @classmethod
    def beyond(cls, highest: float) -> Self:
        """A counter whose ceiling is far above this reading."""
        return cls(int(2 * highest) + 50)

    @property
    def is_binary(self) -> bool:
        return self.ceiling == 1

    def mean(self, rate: np.ndarray) -> np.ndarray:
        return self._at(rate, self._root_mean) ** 2

    def slope(self, rate: np.ndarray) -> np.ndarray:
        """The derivative of `mean`, which is the chance of a reading below the ceiling."""
        return self._at(rate, self._slope)

    def rate(self, mean: np.ndarray) -> np.ndarray:
        return np.interp(np.sqrt(np.maximum(mean, 0)), self._root_mean, self._roots) ** 2

    def information(self, rate: np.ndarray) -> np.ndarray:
        return self._at(rate, self._information) / rate

    def score(self, rate: np.ndarray, mean: np.ndarray, capped: np.ndarray) -> np.ndarray:
        """d ln likelihood / d rate per exposure, where the share `capped` reached the ceiling."""
        return (mean + capped * (self._at(rate, self._hazard) - self.ceiling)) / rate + capped - 1

    def stabilised(self, rate: np.ndarray) -> np.ndarray:
        """The scale on which an exposure's information is 1: 2 sqrt(rate), or 2 asin sqrt(p)."""
        return self._at(rate, self._stable)

    def unstabilised(self, u: np.ndarray) -> np.ndarray:
        return np.interp(u, self._stable, self._roots) ** 2

    def highest(self, exposures: float) -> float:
        """The rate from which so many exposures are all expected at the ceiling."""
        return float(gammainccinv(self.ceiling, max(1 / (exposures + 1), UNSEEN)))

    def _at(self, rate: np.ndarray, table: np.ndarray) -> np.ndarray:
        return np.interp(np.sqrt(np.maximum(rate, 0)), self._roots, table)


@dataclass(frozen=True, eq=False)
class Counts:
    """Pooled exposures of one scene x, whose rate is gain * A x + dark. Arrays have one shape."""

    counter: Counter
    mean: np.ndarray  # the mean reading, or 0 where there is none
    exposures: np.ndarray
    capped: np.ndarray  # the share of them that reached the ceiling
    gain: np.ndarray  # about 1
    dark: np.ndarray

    @property
    def present(self) -> np.ndarray:
        return self.exposures > 0

    def without(self, readings: np.ndarray) -> Self:
        return replace(self, exposures=np.where(readings, 0, self.exposures))

    def only_present(self) -> Self:
        """The readings that are present, as vectors."""
        parts = (self.mean, self.exposures, self.capped, self.gain, self.dark)
        return type(self)(self.counter, *(part[self.present] for part in parts))

    def rate(self, light: np.ndarray) -> np.ndarray:
        return self.gain * light + self.dark

    def light(self, rate: np.ndarray) -> np.ndarray:
        return (rate - self.dark) / self.gain

    def linearised(self, light: np.ndarray, low: float, high: float) -> tuple[np.ndarray, ...]:
        """Fisher scoring: t and w such that -w (t - light)^2 / 2 has the log likelihood's slope.

        t is unbiased to first order, and of variance 1 / w. The rate is kept within the limits.
        """
        rate = self.rate(light).clip(low, high)
        information = self.counter.information(rate)
        step = self.counter.score(rate, self.mean, self.capped) / information
        return self.light(rate + step), self.exposures * information * self.gain**2

    def likeliest_factor(self, light: np.ndarray, low: float, high: float) -> float:
        """What this light must be multiplied by to account for all photons, by one scoring step."""
        target, weight = self.linearised(light, low, high)
        energy = (weight * light**2).sum()
        return max(float((weight * light * target).sum() / energy), 0.0) if energy else 1.0
