"""The histogram of a counter's exposures, and their sums in photons."""

from typing import NamedTuple

import numpy as np

from simdm_exp.methods.ours.photons.counter import Counter
from simdm_exp.recovery.photons.layout import chunks


class Pool(NamedTuple):
    """Sums over the exposures."""

    photons: np.ndarray
    exposures: np.ndarray
    capped: np.ndarray

    @property
    def mean(self) -> np.ndarray:
        return self.photons / np.where(self.exposures > 0, self.exposures, np.nan)


def histogram(stack: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct readings in rising order, and how often each occurs."""
    parts = [np.unique(chunk[~np.isnan(chunk)], return_counts=True) for chunk in chunks(stack)]
    values, places = np.unique(np.concatenate([v for v, _ in parts]), return_inverse=True)
    return values, np.bincount(places, np.concatenate([counts for _, counts in parts]))


def in_photons(readings: np.ndarray, step: float) -> np.ndarray:
    """Readings over the stored value of one photon: whole counts, if only rounding hides them."""
    photons = readings / step
    rounding = 1 / step if step >= 2 else 0.01
    return photons if (abs(photons - photons.round()) >= rounding).any() else photons.round()


def pooled(stack: np.ndarray, step: float, counter: Counter) -> Pool:
    sums = np.zeros((3, *stack.shape[1:]))
    for chunk in chunks(stack):
        photons = in_photons(chunk, step).clip(max=counter.ceiling)
        parts = np.nan_to_num(photons), ~np.isnan(photons), photons > counter.ceiling - 0.5
        sums += [part.sum(0) for part in parts]
    return Pool(*sums)
