"""A counter's exposures, checked and added up."""

from typing import NamedTuple

import numpy as np

from simdm_exp.errors import UserError
from simdm_exp.methods.ours.photons.counter import Counter
from simdm_exp.recovery.photons.layout import chunks

MISSED = 10  # readings that must be lacking above the highest, for that to be a ceiling
LARGEST = 2**53


class Scale(NamedTuple):
    step: int  # the stored value of one photon, such as 255 in a binary image
    highest: int  # in photons


class Pool(NamedTuple):
    """Sums over the exposures."""

    photons: np.ndarray
    exposures: np.ndarray
    capped: np.ndarray

    @property
    def mean(self) -> np.ndarray:
        return self.photons / np.where(self.exposures > 0, self.exposures, np.nan)


def scale_of(stack: np.ndarray) -> Scale | None:
    """None unless all readings are whole numbers from 0."""
    step = highest = 0
    for chunk in chunks(stack):
        values = chunk[(chunk != 0) & ~np.isnan(chunk)]
        if not _are_counts(values).all():
            return None
        highest = max(highest, int(values.max(initial=0)))
        step = step if step == 1 else int(np.gcd.reduce(values.astype(np.int64), initial=step))
    return Scale(step or 1, highest // (step or 1))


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
        sum(int((chunk == k * scale.step).sum()) for chunk in chunks(stack)) for k in (c, c - 1)
    )
    return Counter(c) if top**2 * c / ((c + 1) * (below + 1)) > MISSED else Counter.beyond(c)


def pooled(stack: np.ndarray, step: int, counter: Counter) -> Pool:
    sums = np.zeros((3, *stack.shape[1:]))
    for chunk in chunks(stack):
        photons = chunk / step
        parts = np.nan_to_num(photons), ~np.isnan(photons), photons >= counter.ceiling
        sums += [part.sum(0) for part in parts]
    return Pool(*sums)
