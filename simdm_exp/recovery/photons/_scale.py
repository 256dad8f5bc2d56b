"""A counter's stored value of one photon, and its ceiling."""

import logging
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from simdm_exp.errors import UserError
from simdm_exp.methods.ours.photons.counter import Counter
from simdm_exp.methods.ours.photons.network import TILE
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
    spaced: bool  # whether the step is their spacing


def measured(stack: np.ndarray, known: Mapping[str, Any] | None = None) -> Readings:
    """The scale of (exposures, planes, height, width) frames, or of (1, count, m) vectors."""
    stack, values, counts = without_codes(stack, *histogram(stack))
    known = known or {}
    spacing = spacing_of(values)
    step = known.get("photon_step") or _step(stack, values, spacing)
    if not step or (wrong := ~is_count(values / step, whole=False)).any():
        value = values[wrong if step else ~is_count(values)][0]
        raise UserError(
            f"y holds {value:.8g}, but link=photons needs whole counts from 0. Give the raw "
            "counts, with any dark= and flat= beside them, or missing= if that is a code; or use "
            "link=linear."
        )
    photons = (values / step).round()
    highest = photons.max(initial=0)
    if "photon_step" in known or "ceiling" in known:
        counter = Counter(int(known["ceiling"])) if "ceiling" in known else Counter.beyond(highest)
    else:
        counter = counter_for(photons, counts)
    if highest > counter.ceiling:
        log.warning("y counts up to %d, but is cut at the ceiling, %d.", highest, counter.ceiling)
    saturates = bool(highest >= counter.ceiling)
    whole = bool(is_count(values).all())
    return Readings(stack, float(step), counter, saturates, whole, step == spacing)


def is_count(values: np.ndarray, whole: bool = True) -> np.ndarray:
    return (values >= 0) & (values < 2**53) & ((values == values.round()) | (not whole))


def _step(stack: np.ndarray, values: np.ndarray, spacing: float | None) -> float | None:
    """The slope of the photon transfer curve, made exact by the values' spacing if they agree.

    Without a curve, as behind an A, only the spacing of whole numbers is left.
    """
    if stack.ndim == 4 and len(values) > 2 and is_count(values, whole=False).all():
        rows, columns = (slice(max(n - TILE, 0) // 2, (n + TILE) // 2) for n in stack.shape[2:])
        sample = stack[: max(2, (2 * TILE) ** 2 // stack[0].size), :, rows, columns].astype(float)
        if gain := photon_gain(np.ma.filled(sample, np.nan)):
            if spacing and gain.low <= spacing <= gain.high:
                return spacing
            if spacing or gain.low > 0:
                return gain.estimate
    return spacing if is_count(values).all() else None


def spacing_of(values: np.ndarray) -> float | None:
    """The s of which these rising values are whole multiples, if need be rounded or cut off."""
    values, whole = values[values > 0], is_count(values).all()
    gaps = np.diff(values, prepend=0)
    if whole and ((factor := np.gcd.reduce(values.astype(np.int64))) != 1 or len(values) < 3):
        return float(factor or 1)
    rounding = 1 if whole else gaps.min(initial=np.inf) / 100
    if len(values) and gaps.min() >= 2 * rounding:
        photons = (gaps / gaps[gaps <= gaps.min() + rounding].mean()).round()[1:].cumsum()
        rough = (values[-1] - values[0]) / photons[-1] if len(photons) else values[0]
        photons = round(values[0] / rough) + np.r_[0, photons]
        spacing = float(photons @ values / (photons @ photons))
        if np.abs(values - spacing * photons).max() < rounding:
            return spacing
    return 1.0 if whole else None


def counter_for(photons: np.ndarray, counts: np.ndarray) -> Counter:
    """The counter of this histogram: its highest reading is a ceiling if it stops short there.

    For any mixture of Poisson laws k! n(k) is log-convex, which bounds n(c + 1) from below.
    """
    if (c := int(photons.max(initial=0))) <= 1:
        return Counter(1)
    top, below = (counts[photons == k].sum() for k in (c, c - 1))
    return Counter(c) if top**2 * c / ((c + 1) * (below + 1)) > MISSED else Counter.beyond(c)
