"""A first picture of a frame of counts, by the Gaussian filter that best predicts each pixel."""

import math
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter

from simdm_exp.methods.ours.photons.counter import Counts

WIDTHS = 0.5 * 1.3 ** np.arange(15)
THINNEST = 1e-3  # of the usual weight; with less around it, a pixel lies in a hole


class Pilot(NamedTuple):
    light: np.ndarray
    width: float
    from_others: np.ndarray  # the light as each pixel's neighbours give it

    @property
    def area(self) -> float:
        """How many pixels it averages, in effect."""
        return 1 + 4 * math.pi * self.width**2


def pilot_of(counts: Counts, width: float | None = None) -> Pilot:
    """The filtered (channels, height, width) counts. By default, cross-validation sets `width`."""
    usual = np.average(counts.mean, weights=counts.exposures) + 1e-12
    weight = counts.exposures * counts.gain / (1 + counts.dark / usual)
    width = width or _best_width(counts.mean, weight)

    def light(own: bool) -> np.ndarray:
        mean, gain, dark = (
            _smoothed(values, weight, width, own) if np.ptp(values) else values
            for values in (counts.mean, counts.gain, counts.dark)
        )
        return (counts.counter.rate(mean) - dark) / gain

    return Pilot(light(own=True), width, light(own=False))


def _best_width(mean: np.ndarray, weight: np.ndarray) -> float:
    errors: list[float] = []
    for width in WIDTHS[min(mean.shape[1:]) / 4 > WIDTHS]:
        errors.append(np.average((_smoothed(mean, weight, width, False) - mean) ** 2, None, weight))
        if np.argmin(errors) < len(errors) - 2:
            break
    return float(WIDTHS[np.argmin(errors)])


def _smoothed(values: np.ndarray, weight: np.ndarray, width: float, own: bool) -> np.ndarray:
    """A weighted mean about each pixel, with or without its `own` value. Holes get a wider one."""
    total, mass = (
        gaussian_filter(part, width, mode="constant", axes=(1, 2))
        for part in (values * weight, weight)
    )
    if not own:
        centre = gaussian_filter(np.ones((1, 1)), width, mode="constant").item()
        total, mass = total - centre * values * weight, mass - centre * weight
    hole = mass < THINNEST * weight.mean()
    if not hole.any():
        return total / mass
    if width > max(values.shape) / 8:
        wider = np.average(values, weights=weight)
    else:
        wider = _smoothed(values, weight, 3 * width, own)
    return np.where(hole, wider, total / np.where(hole, 1, mass))
