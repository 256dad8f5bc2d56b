"""Which reading of a table belongs to which Hadamard pattern, where the table leaves it open."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from simdm_exp.data.tables.extras import is_numbering, is_whole
from simdm_exp.data.tables.ways import Interpretation, undecided
from simdm_exp.errors import UserError
from simdm_exp.files import user_path
from simdm_exp.recovery._log_relay import Attempt, captured_logs
from simdm_exp.sensing.instruments.hadamard import hadamard_transform

# In units of `_smoothness`. On photographs in sequency order, the hardest, a shift by one costs
# about 130 among 500 readings. Among 100 it may gain 35, so what is usual in tables counts too.
CLEAR_LEAD, ROUND_COUNT, ODD_HEADING = 10, 15, -60
MEAN_IN_PLACE = 40  # the even pattern, row 0, has the largest reading
MOST_VECTORS = 16


class Patterns(NamedTuple):
    rows: np.ndarray  # as they are listed
    sides: tuple[int, ...]
    whole: int  # the readings of a vector, if all were shown
    planes: Callable[[np.ndarray], Tensor]  # from a table to (planes, count), or a UserError


class _Candidate(NamedTuple):
    way: Interpretation
    odds: float


def best_reading(
    y: Any, table: Attempt[list[Interpretation]], patterns: Patterns
) -> np.ndarray | None:
    """The table in the way that gives the smoothest picture, or None if it is plain as it is."""
    ways, scored = table.value or [], []  # if it was refused, a known length may make sense of it
    candidates = [candidate for way in ways for candidate in _candidates(way, patterns)]
    for candidate in candidates if len(candidates) > 1 else ():
        with suppress(UserError), captured_logs():
            planes = patterns.planes(candidate.way.values)
            count = planes.shape[1]
            is_round = count % 8 == 0 or count % 10 == 0 or count == len(patterns.rows)
            odds = candidate.odds + ROUND_COUNT * is_round
            scored.append((odds + _smoothness(planes[:MOST_VECTORS], patterns), candidate, count))
    if not scored:
        return None
    (score, best, count), *others = sorted(scored, key=lambda each: -each[0])
    unrivalled = len(ways) == 1 and best is candidates[0] and candidates[1].odds < 0
    if unrivalled or (not others and best.odds < 0):
        return None
    if close := [other.way for second, other, _ in others if score - second < CLEAR_LEAD]:
        raise undecided([best.way, *close], user_path(y))
    table.taken()
    rival = f" better than {others[0][2]} would" if others else ""
    return best.way.taken(user_path(y), f"{count} readings fit the patterns{rival}")


def _candidates(way: Interpretation, patterns: Patterns) -> list[_Candidate]:
    """The way itself, and the same without a first line that may be a heading of numbers."""
    axis = int(np.argmax(way.values.shape))
    first, rest = np.split(np.moveaxis(way.values, axis, 0), [1])
    itself = _Candidate(way._replace(meaning=way.meaning or "as it stands"), 0)
    short = len(rest) < patterns.whole - 1 and first.size <= MOST_VECTORS
    if not (way.bare and short and is_whole(first).all()):
        return [itself]
    pandas = is_numbering(first[0]) and first[0, 0] == 0 and (rest == first).all(1).mean() < 0.1
    heading = ", ".join(f"{value:g}" for value in first[0])
    meaning = " and ".join(filter(None, [way.meaning, f"with its first {heading} as a heading"]))
    shorter = way._replace(values=np.moveaxis(rest, 0, axis), meaning=meaning)
    return [itself, _Candidate(shorter, 0 if pandas else ODD_HEADING)]


def _smoothness(planes: Tensor, patterns: Patterns) -> float:
    """How much less total variation the inverse transform has than noise would, per reading."""
    rows, n = patterns.rows[: planes.shape[1]], int(np.prod(patterns.sides))
    values = (planes - planes.nanmedian(1, keepdim=True).values).nan_to_num()
    sizes, places = values.abs().topk(2)
    largest = np.where(sizes[:, 0] > sizes[:, 1], rows[places[:, 0].numpy()], -1)
    # The mean and a stray reading would outweigh the picture.
    limit = values.abs().quantile(0.99, 1, keepdim=True, interpolation="lower")
    values = values.clamp(-limit, limit)
    present = (~planes.isnan()).sum(1)
    size = (values.square().sum(1) / present).sqrt()
    signs = torch.from_numpy(np.random.default_rng(0).choice([-1.0, 1.0], n))

    def variation(coefficients: Tensor, places: np.ndarray) -> Tensor:
        whole = coefficients.new_zeros(len(coefficients), n)
        whole[:, places] = coefficients
        x = hadamard_transform(whole).view(-1, *patterns.sides)
        return x.diff(dim=1)[..., 1:].hypot(x.diff(dim=2)[:, 1:]).mean((1, 2))

    scores = []
    for first in (0, 1):  # a list of rows may be counted from either
        if patterns.rows.min() >= first and patterns.rows.max() < n + first:
            noise = variation(signs[rows - first] * ~planes.isnan(), rows - first)
            ratios = (size * noise / variation(values, rows - first)).nan_to_num(1, 1, 1)
            in_place = float((largest == first).mean())
            scores.append(float((present * ratios.log()).sum()) + MEAN_IN_PLACE * in_place)
    return max(scores)
