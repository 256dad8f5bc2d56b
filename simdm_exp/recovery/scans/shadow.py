"""Which cells a sample's shadow ever covers."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
from scipy.ndimage import uniform_filter1d

from simdm_exp.methods._outliers import hampel, robust_deviation

FAINT, PLAIN = 0.03, 0.1  # of the darkest ray: what counts as sample, and as sample at an edge
NOISES = 6


class Shadow(NamedTuple):
    first: int
    last: int
    cut_off: tuple[bool, bool]  # whether it goes on beyond each end of the detector
    empty: bool

    @classmethod
    def of(cls, sinogram: np.ndarray) -> Self:
        """From line integrals without gaps."""
        cells, noise = sinogram.shape[1], noise_of(sinogram)
        width = max(cells // 64, 3)
        deepest = uniform_filter1d(sinogram, width, mode="nearest").max(0)
        least = NOISES * noise / width**0.5
        air = np.clip(deepest.min(), 0, PLAIN * deepest.max())  # a flat is never quite right
        covered = np.flatnonzero(deepest > max(least, air + FAINT * deepest.max()))
        if not len(covered):
            return cls(0, cells - 1, (False, False), True)
        left, right = deepest[[0, -1]] > max(least, PLAIN * deepest.max())
        first, last = max(covered[0] - width, 0), min(covered[-1] + width, cells - 1)
        return cls(int(first), int(last), (bool(left), bool(right)), False)

    @classmethod
    def union(cls, shadows: Sequence[Self]) -> Self:
        firsts, lasts, cuts, _ = zip(*shadows, strict=True)
        left, right = map(any, zip(*cuts, strict=True))
        return cls(min(firsts), max(lasts), (left, right), False)


def noise_of(sinogram: np.ndarray) -> float:
    return float(robust_deviation(np.diff(sinogram, 2))) / 6**0.5


def without_spikes(sinogram: np.ndarray) -> np.ndarray:
    """Zingers and dead cells take their neighbours' values."""
    spikes, medians = hampel(sinogram, (1, 5), noise_of(sinogram))
    return np.where(spikes, medians, sinogram)
