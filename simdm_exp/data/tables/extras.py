"""Telling numbers that are not data: an index, a time axis, a numeric header or a total."""

import re
from collections.abc import Callable, Sequence

import numpy as np

from simdm_exp.data.tables.body import plain_name

SHORTEST_AXIS = 8
_UNIT = r"([ _/,]*[(\[].*|[ _/,]+(in )?([mnuμ]?s|secs?|seconds|min|h|utc|unix|epoch|stamp))?"
AXIS_NAME = re.compile(
    r"(unnamed: 0|row|col|column|(\w+[ _])?(index|idx|id|no\.?|nr\.?))|(elapsed[ _]?)?"
    rf"(t|time|timestamp|date|datetime|elapsed|seconds|zeit|datum|temps|tiempo){_UNIT}"
)
# These may also name data, so they count only above distinct whole numbers.
COUNTER_NAME = re.compile(r"#|i|k|step|frame|pattern|mask|muster")
SYMBOL = re.compile(r"[IT]( ?[(\[/].*)?")  # in capitals, more often intensity and transmission
TITLE = re.compile(r"label|name|file|pattern|mask")
ERROR_NAME = re.compile(rf"(\w+[ _])?(std|stdev|std[ _.]*dev|sd|sem|stderr|err|error){_UNIT}")
SUMMARY_NAME = re.compile(
    r"(grand |sub)?(totals?|sum|summe|somme|gesamt|mean|average|avg|mittel(wert)?|moyenne|median"
    r"|std|stdev|std[ _.]*dev|sd|min|max|minimum|maximum|count)\.?( ?[(:=].*)?"
)
Statistic = Callable[..., np.ndarray]
STATISTICS: list[Statistic] = [np.nansum, np.nanmean, np.nanstd, np.nanmedian, np.nanmin, np.nanmax]


def is_named(pattern: re.Pattern[str], names: Sequence[str]) -> bool:
    return any(pattern.fullmatch(plain_name(name)) for name in names if name)


def is_whole(values: np.ndarray) -> np.ndarray:
    return (values == np.round(values)) | np.isnan(values)


def are_fractions(values: np.ndarray) -> bool:
    sample = values[:1000, :1000]
    return bool(is_whole(sample[~np.isnan(sample)]).mean() < 0.25)


def is_numbering(values: np.ndarray) -> bool:
    return len(values) > 0 and values[0] in (0, 1) and bool((np.diff(values) == 1).all())


def is_even(values: np.ndarray) -> bool:
    """Whether it rises in equal steps, give or take a clock's jitter."""
    steps = np.diff(values)
    return len(steps) > 1 and steps[0] > 0 and bool((abs(steps - steps[0]) <= 0.2 * steps[0]).all())


def rises(values: np.ndarray) -> bool:
    """Steadily enough, and for long enough, that readings would not do so by chance."""
    steps = np.diff(values[np.isfinite(values)])
    steady = (steps >= 0).all() or (steps > 0).mean() > 0.98  # a clock may be set back
    return bool(len(values) >= SHORTEST_AXIS and steady and (steps > 0).sum() >= 6)


def rises_or_falls(values: np.ndarray) -> bool:
    return rises(values) or rises(-values)


def is_monotone(values: np.ndarray) -> bool:
    return len(values) > 1 and abs(np.sign(np.diff(values)).sum()) == len(values) - 1


def skips_a_number(values: np.ndarray) -> bool:
    """An index that counts by one, but for rows that were deleted."""
    steps = np.diff(values)
    counts = values[0] in (0, 1) and is_whole(values).all() and (steps == 1).mean() > 0.5
    return bool(counts and (steps > 1).any() and (steps > 0).all())


def axis_evidence(values: np.ndarray, names: Sequence[str]) -> int:
    """0 for data, and more the more surely it is an index or a time."""
    counts = len(values) >= SHORTEST_AXIS and is_numbering(values)
    names = [name for name in names if rises_or_falls(values) or not SYMBOL.fullmatch(name)]
    named = is_named(AXIS_NAME, names) or (
        is_named(COUNTER_NAME, names)
        and is_whole(values).all()
        and len(np.unique(values)) == len(values)
    )
    return int(rises_or_falls(values)) + 2 * int(named) + counts


def is_out_of_order(values: np.ndarray, names: Sequence[str]) -> bool:
    """An index that is shuffled, or a time that runs backwards."""
    if rises(-values) and is_named(AXIS_NAME, names):
        return True
    long_enough = len(values) >= SHORTEST_AXIS
    return long_enough and not is_numbering(values) and is_numbering(np.sort(values))


def summarises(row: np.ndarray, others: np.ndarray, statistics: Sequence[Statistic]) -> bool:
    """Whether `row` is a statistic of the rows `others`, to the digits that it was saved with."""
    if len(others) < 2 or not np.isfinite(row).all():
        return False
    digits = _decimals(row)
    spread = np.nanstd(others, 0)
    slack = np.minimum(0.51 * 10.0**-digits, 0.01 * spread) + 1e-5 * np.maximum(abs(row), spread)
    return any((abs(statistic(others, axis=0) - row) <= slack).all() for statistic in statistics)


def is_unlabelled_summary(row: np.ndarray, others: np.ndarray, surely: bool) -> bool:
    """A reading can be near the mean by chance. `surely` asks for a match that hardly could."""
    if (others == row).any(0).all():
        return False
    within = ((np.nanmin(others, 0) <= row) & (row <= np.nanmax(others, 0))).all()
    if within and is_whole(others).all() and not is_whole(row).all():  # a mean of codes
        return not surely or summarises(row, others, [np.nanmean])
    if not surely:
        coarse = len(row) < 3 and is_whole(row).all()
        return summarises(row, others, STATISTICS[: 1 if coarse else 3])
    chance = np.prod(np.minimum(1, 10.0 ** -_decimals(row) / np.nanstd(others, 0)))
    if chance < 1e-4 and summarises(row, others, [np.nanmean]):
        return True
    large = (abs(row) > 2 * np.nanmax(abs(others), 0)).all()
    return (large or chance < 1e-4) and summarises(row, others, [np.nansum])


def _decimals(row: np.ndarray) -> int:
    return next((d for d in range(8) if np.allclose(row, row.round(d), rtol=0, atol=1e-9)), 8)


def may_name_columns(row: np.ndarray) -> bool:
    """Whether numbers that lack an index could be a heading, and not just the first readings."""
    return bool(is_whole(row).all() or is_monotone(row))


def heads(row: np.ndarray, others: np.ndarray, surely: bool) -> bool:
    """Whether `row` names the columns of `others`, as wavelengths or channel numbers do."""
    if not np.isfinite(row).all():
        return False
    rounder, ordered = is_whole(row).all() and are_fractions(others), is_monotone(row)
    low, high = np.nanmin(others, 0), np.nanmax(others, 0)
    apart = ((row < low - (high - low) / 2) | (row > high + (high - low) / 2)).all()
    if surely:
        numbered = is_numbering(row) and (ordered or row[0] == 0)
        return bool((numbered and (rounder or apart)) or (rounder and ordered and apart))
    stepped = len(row) > 2 and ordered and np.ptp(np.diff(row)) < 1e-9 * np.ptp(row)
    counts = (is_numbering(row) and (len(row) > 1 or row[0] == 0)) or row[0] == len(others)
    return bool(rounder or stepped or counts or rises_or_falls(row) or (ordered and apart))
