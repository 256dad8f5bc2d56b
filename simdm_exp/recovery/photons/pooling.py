"""A counter's exposures, checked and added up."""

from typing import NamedTuple

import numpy as np

from simdm_exp.errors import UserError
from simdm_exp.methods.ours.photons.counter import Counter
from simdm_exp.recovery.photons.layout import chunks

MISSED = 10  # readings that must be lacking above the highest, for that to be a ceiling
LARGEST = 2**53


class Scale(NamedTuple):
    step: float  # the stored value of one photon, such as 255 in a binary image
    highest: int  # in photons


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


def scale_of(stack: np.ndarray) -> Scale | None:
    """None unless all readings are whole numbers from 0."""
    values = np.zeros(0)
    for chunk in chunks(stack):
        if not _are_counts(present := chunk[(chunk != 0) & ~np.isnan(chunk)]).all():
            return None
        values = np.union1d(values, present)
    step = int(np.gcd.reduce(values.astype(np.int64))) or 1
    spacing = _spacing(values) if step == 1 else step
    return Scale(spacing, round(values.max(initial=0) / spacing))


def _spacing(values: np.ndarray) -> float:
    """The s for which these values are whole multiples of s, rounded or cut off; or else 1."""
    gaps = np.diff(values)
    if len(values) < 3 or gaps.min() < 2:
        return 1
    multiples = (gaps / gaps[gaps <= gaps.min() + 1].mean()).round().cumsum()
    rough = (values[-1] - values[0]) / multiples[-1]
    photons = round(values[0] / rough) + np.r_[0, multiples]
    spacing = float(photons @ values / (photons @ photons))
    return spacing if np.abs(values - spacing * photons).max() < 1 else 1


def in_photons(readings: np.ndarray, step: float) -> np.ndarray:
    """A step that is no whole number shows that the readings were rounded."""
    return (readings / step).round() if step % 1 else readings / step


def _are_counts(values: np.ndarray) -> np.ndarray:
    return (values >= 0) & (values < LARGEST) & (values == values.round())


def require_counts(stack: np.ndarray) -> Scale:
    if scale := scale_of(stack):
        return scale
    wrong = (chunk[~np.isnan(chunk) & ~_are_counts(chunk)] for chunk in chunks(stack))
    value = next(values[0] for values in wrong if len(values))
    raise UserError(
        f"y holds {value:.8g}, but link=photons needs whole counts from 0. Give the raw counts, "
        "with any dark= and flat= beside them, or missing= if that is a code; or use link=linear."
    )


def counter_of(stack: np.ndarray, scale: Scale) -> Counter:
    """The highest reading is a ceiling if the histogram stops short there.

    For any mixture of Poisson laws k! n(k) is log-convex, which bounds n(c + 1) from below.
    """
    if (c := scale.highest) <= 1:
        return Counter(1)
    top, below = (
        sum(int((in_photons(chunk, scale.step) == k).sum()) for chunk in chunks(stack))
        for k in (c, c - 1)
    )
    return Counter(c) if top**2 * c / ((c + 1) * (below + 1)) > MISSED else Counter.beyond(c)


def pooled(stack: np.ndarray, step: float, counter: Counter) -> Pool:
    sums = np.zeros((3, *stack.shape[1:]))
    for chunk in chunks(stack):
        photons = in_photons(chunk, step)
        parts = np.nan_to_num(photons), ~np.isnan(photons), photons >= counter.ceiling
        sums += [part.sum(0) for part in parts]
    return Pool(*sums)
