"""A single-pixel camera that is given by the order of its Hadamard patterns."""

import logging
from contextlib import suppress
from typing import Any

import numpy as np
import scipy
import torch
from torch import Tensor

from simdm_exp.data.tables.ways import Interpretation
from simdm_exp.errors import UserError
from simdm_exp.recovery._log_relay import Attempt
from simdm_exp.recovery._observation import Observation
from simdm_exp.recovery.alignment import Patterns, best_reading
from simdm_exp.recovery.dark import without_dark_frame
from simdm_exp.recovery.inputs import (
    FEWEST_MEASUREMENTS,
    image_layout,
    load_numbers,
    load_readings,
    load_ways,
    table_numbers,
)
from simdm_exp.recovery.options import Options
from simdm_exp.sensing.instruments.base import Instrument
from simdm_exp.sensing.instruments.combinations import (
    Affine,
    PerChannel,
    Reordered,
    pair_differences,
)
from simdm_exp.sensing.instruments.hadamard import Hadamard, sequency_order
from simdm_exp.settings import Shape

log = logging.getLogger(__name__)


def open_patterns(y: Any, options: Options, device: torch.device) -> Observation:
    if options.shape is None:
        raise UserError("shape is required. Add the patterns' size, such as shape=64x64.")
    shape = channels, height, width = image_layout(options.shape, False)[0]
    n = height * width
    coarse_first = sequency_order(*(shape[:0:-1] if options.column_major else shape[1:]))
    listed = _listed_rows(options, coarse_first)
    readings, count = _aligned_readings(y, options, shape, listed)
    readings, dark = without_dark_frame(readings, options)
    if options.pairs:
        planes = pair_differences(readings.unflatten(1, (channels, -1)), options.pairs)
        readings, dark = planes.flatten(1), 0.0
    named = options.order is None or str(options.order) in ("natural", "sequency")
    rows = listed if named else _from_zero(listed, coarse_first, readings[:, :count])

    operator: Instrument = Hadamard(rows[:count], n, device)
    light = (readings - (dark or 0)) * (1 if options.increasing else -1)
    if dark is not None and not options.pairs and not (light < 0).any():
        # No reading is negative, so the patterns were shown as 0/1. Only the zero tells them apart.
        operator = Affine(operator, 1.0, 1.0)
    if options.column_major:
        operator = Reordered(operator, torch.arange(n).view(height, width).T.flatten())
    operator = operator if channels == 1 else PerChannel(operator, channels)
    return Observation(operator, shape, readings, dark, "a set of Hadamard patterns")


def _listed_rows(options: Options, coarse_first: np.ndarray) -> np.ndarray:
    order, n = options.order, len(coarse_first)
    if order is None or (isinstance(order, str) and order == "natural"):
        return np.arange(n)
    if isinstance(order, str) and order == "sequency":
        return coarse_first
    rows = load_numbers(order, "order", options, "iuf").squeeze()
    if rows.ndim != 1 or (rows != rows.round()).any():
        raise UserError("order must be natural, sequency, or one list of whole row numbers.")
    if rows.min() < 0 or rows.max() > n - (rows.min() == 0):
        raise UserError(
            f"order runs from {rows.min():.0f} to {rows.max():.0f}, out of range: the rows of this "
            f"shape are 0 to {n - 1}, or 1 to {n}."
        )
    values, counts = np.unique(rows, return_counts=True)
    if counts.max() > 1:
        raise UserError(
            f"order repeats row {values[counts.argmax()]:.0f}. List each pattern once, and average "
            "repeated readings; for complements use pairs=."
        )
    return rows.astype(np.int64)


def _aligned_readings(
    y: Any, options: Options, shape: Shape, listed: np.ndarray
) -> tuple[Tensor, int]:
    """Any number of patterns may have been shown, so a table's length cannot settle its doubts."""
    plain, channels = options.model_copy(update={"y_column": None}), shape[0]
    sides = shape[:0:-1] if options.column_major else shape[1:]

    def planes(values: np.ndarray) -> Tensor:
        readings = _readings(values, plain, channels, len(listed))[0].unflatten(1, (channels, -1))
        readings = pair_differences(readings, options.pairs) if options.pairs else readings
        return readings.flatten(0, 1)

    whole = channels * (2 if options.pairs else 1) * len(listed)
    table = Attempt(lambda: load_ways(y, options))
    if (chosen := best_reading(y, table, Patterns(listed, sides, whole, planes))) is not None:
        return _readings(chosen, plain, channels, len(listed))
    return _readings(y, options, channels, len(listed), table)


def _readings(
    y: Any,
    options: Options,
    channels: int,
    listed: int,
    table: Attempt[list[Interpretation]] | None = None,
) -> tuple[Tensor, int]:
    """y, and the number of patterns that it holds: all that are listed, or the first of them."""
    each = 2 if options.pairs else 1
    whole, plain = channels * each * listed, options.model_copy(update={"y_column": None})

    def read() -> np.ndarray:
        ways = table.taken() if table else []
        return table_numbers(ways, y, options) if ways else load_numbers(y, "y", options)

    numbers = Attempt(read)
    sides = () if numbers.value is None else numbers.value.squeeze().shape
    if channels == 1 and sides == (whole,):
        return load_readings(numbers.taken(), whole, plain), listed
    sides = () if sides == options.shape else sides
    several_short_vectors = len(sides) == 2 and sides[0] != sides[1] and max(sides) < whole
    one_short_vector = len(sides) == 1 and sides[0] < whole - 1
    if channels == 1 and not (several_short_vectors or one_short_vector):
        with suppress(UserError):  # a known length tells a table's readings from its headings
            return load_readings(y, whole, options), listed
    array = numbers.taken().squeeze()
    if channels == 3 and array.ndim > 1:
        array = array.swapaxes(-1, -2) if array.shape[-1] == 3 else array
        array = array.reshape(*array.shape[:-2], -1) if array.shape[-2] == 3 else array
    elif options.pairs and array.ndim == 2 and array.shape[1] == 2:  # pattern, complement
        array = array.ravel("C" if options.pairs == "alternating" else "F")
    length = max(array.shape, default=1)
    count, left = divmod(length, channels * each)
    if left or not FEWEST_MEASUREMENTS <= count <= listed:
        raise UserError(
            f"y has {length} readings, which is not {channels * each} for each of "
            f"{FEWEST_MEASUREMENTS} to {listed} patterns. Check shape, order and pairs."
        )
    return load_readings(array, length, plain), count


def _from_zero(rows: np.ndarray, coarse_first: np.ndarray, y: Tensor) -> np.ndarray:
    """A list that holds neither 0 nor n is read so that coarse patterns have the large readings."""
    if rows.min() == 0 or rows.max() == len(coarse_first):
        return rows - (rows.min() > 0)
    sizes = (y - y.nanmedian(1, keepdim=True).values).abs().nanmean(0)
    fineness, sizes = coarse_first.argsort(), sizes.where(~sizes.isnan(), sizes.nanmedian())
    ranks = scipy.stats.rankdata(sizes.numpy()) / len(sizes) - 0.5
    from_zero, from_one = (
        -ranks @ np.log1p(fineness[rows[: len(sizes)] - first]) / len(sizes) ** 0.5
        for first in (0, 1)
    )
    settled = abs(from_zero - from_one) > 0.5
    first = int(from_one > from_zero if settled else rows.min() == 1)
    log.log(
        logging.INFO if settled else logging.WARNING,
        "order is counted from %d, %s.",
        first,
        "which fits the readings" if settled else "which is a guess: list all rows to settle it",
    )
    return rows - first
