"""Marking the readings that are missing: all of them become NaN."""

from collections.abc import Sequence
from typing import Any

import numpy as np


def unmasked(value: Any) -> Any:
    """A masked array, or a list of them, with NaN for its masked entries."""
    if isinstance(value, list | tuple):
        nested = (list, tuple, np.ma.MaskedArray)
        return [unmasked(item) if isinstance(item, nested) else item for item in value]
    if not np.ma.is_masked(value) or value.dtype.kind not in "biufc":
        return value
    return np.where(value.mask, np.nan, value.data)


def with_gaps(array: np.ndarray, marks: float | Sequence[float] | None) -> np.ndarray:
    """With NaN for infinities and for the values `marks`. The array itself is not changed."""
    gaps = np.isinf(array)
    with np.errstate(over="ignore"):
        for mark in np.ravel([] if marks is None else marks):
            # A code such as 9.9e37 is another number once it has been stored in single precision.
            gaps |= (array == mark) | (array == np.float64(np.float32(mark)))
    return np.where(gaps, np.nan, array) if gaps.any() else array
