"""A counter's stored value of one photon, and its ceiling."""

import logging
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from simdm_exp.errors import UserError
from simdm_exp.methods.ours.photons.counter import Counter
from simdm_exp.methods.ours.photons.signature import photon_gain
from simdm_exp.recovery.photons._codes import MISSED, without_codes
from simdm_exp.recovery.photons.pooling import histogram

log = logging.getLogger(__name__)


class Readings(NamedTuple):
    stack: np.ndarray  # masked where a pixel holds a code
    step: float  # the stored value of one photon, such as 255 in a binary image
    counter: Counter
    saturates: bool
    whole: bool  # whether the stored values are whole numbers


def measured(stack: np.ndarray, known: Mapping[str, Any]) -> Readings:
    """The scale of (exposures, planes, height, width) frames, or of (1, count, m) vectors."""
    stack, values, counts = without_codes(stack, *histogram(stack))
    step = known.get("photon_step") or _step(stack, spacing_of(values))
    if not step or (values < 0).any() or (values >= 2**53 * step).any():
        raise UserError(
            f"y holds {values[is_count(values).argmin()]:.8g}, but link=photons needs whole counts "
            "from 0. Give the raw counts, with any dark= and flat= beside them, or missing= if "
            "that is a code; or use link=linear."
        )
    photons = (values / step).round()
    highest = photons.max(initial=0)
    counter = Counter.beyond(highest) if "photon_step" in known else counter_for(photons, counts)
    counter = Counter(int(known["ceiling"])) if "ceiling" in known else counter
    if highest > counter.ceiling:
        log.warning("y counts up to %d, but is cut at the ceiling, %d.", highest, counter.ceiling)
    return Readings(stack, step, counter, bool(highest >= counter.ceiling), all(is_count(values)))


def is_count(values: np.ndarray) -> np.ndarray:
    return (values >= 0) & (values < 2**53) & (values == values.round())


def _step(stack: np.ndarray, spacing: float | None) -> float | None:
    """The slope of the photon transfer curve, made exact by the values' spacing if they agree."""
    if stack.ndim < 4 or not (gain := photon_gain(stack)):
        return spacing
    agree = gain.low <= spacing <= gain.high if spacing else gain.low <= 0
    return spacing if agree else gain.estimate


def spacing_of(values: np.ndarray) -> float | None:
    """The s of which these rising values are whole multiples, if need be rounded or cut off."""
    values, whole = values[values != 0], is_count(values).all()
    if len(values) >= 3 and values[0] > 0:
        gaps = np.diff(values)
        rounding = 1 if whole else gaps.min() / 100
        multiples = (gaps / gaps[gaps <= gaps.min() + rounding].mean()).round().cumsum()
        photons = round(values[0] * multiples[-1] / (values[-1] - values[0])) + np.r_[0, multiples]
        spacing = float(photons @ values / (photons @ photons))
        if gaps.min() >= 2 * rounding > 2 * abs(values - spacing * photons).max():
            return spacing
    return float(np.gcd.reduce(values.astype(np.int64)) or 1) if whole else None


def counter_for(photons: np.ndarray, counts: np.ndarray) -> Counter:
    """The counter of this histogram: its highest reading is a ceiling if it stops short there.

    For any mixture of Poisson laws k! n(k) is log-convex, which bounds n(c + 1) from below.
    """
    if (c := int(photons.max(initial=0))) <= 1:
        return Counter(1)
    top, below = (counts[photons == k].sum() for k in (c, c - 1))
    return Counter(c) if top**2 * c / ((c + 1) * (below + 1)) > MISSED else Counter.beyond(c)
