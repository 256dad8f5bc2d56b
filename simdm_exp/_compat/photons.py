"""Released parts of the photon counters' code."""

from typing import NamedTuple

import numpy as np

from simdm_exp.errors import UserError
from simdm_exp.methods.ours.photons.counter import Counter
from simdm_exp.recovery.photons._scale import counter_for, is_count, spacing_of
from simdm_exp.recovery.photons.pooling import histogram, in_photons

LARGEST = 2**53
USUAL_CELL = 2.0
OVERALL, IN_PARTS = (0.1, 2), (0.1, 3)


class Scale(NamedTuple):
    step: float  # the stored value of one photon
    highest: int  # in photons


def scale_of(stack: np.ndarray) -> Scale | None:
    """By the values' spacing alone. None unless all readings are whole numbers from 0."""
    values = histogram(stack)[0]
    step = spacing_of(values) if is_count(values).all() else None
    return Scale(step, round(values.max(initial=0) / step)) if step else None


def require_counts(stack: np.ndarray) -> Scale:
    if scale := scale_of(stack):
        return scale
    values = histogram(stack)[0]
    value = values[~is_count(values)][0]
    raise UserError(f"y holds {value:.8g}, but link=photons needs whole counts from 0.")


def counter_of(stack: np.ndarray, scale: Scale) -> Counter:
    values, counts = histogram(stack)
    return counter_for(in_photons(values, scale.step), counts)
