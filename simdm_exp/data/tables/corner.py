"""An empty corner cell, as pandas and R write above a table's index."""

import numpy as np

from simdm_exp.data.tables.body import Body, numeric_columns
from simdm_exp.data.tables.extras import (
    is_monotone,
    is_numbering,
    is_whole,
    may_name_columns,
    rises_or_falls,
)
from simdm_exp.data.tables.grid import EMPTY, NUMBER, TEXT, Grid


def mark_heading(grid: Grid) -> None:
    """Make text of the numbers beside such a corner, unless the corner is a missing reading."""
    columns = numeric_columns(grid)
    rows = np.flatnonzero((grid.kinds[:, columns] >= NUMBER).mean(1) >= 0.5)
    if not len(rows := rows[(grid.kinds[rows][:, columns] != TEXT).all(1)]):
        return
    top, below = rows[0], rows[1:]
    corner = _corner(grid, top, below)
    names = np.setdiff1d(columns, corner)
    if not len(corner) or not len(names) or (grid.kinds[top, names] != NUMBER).any():
        return
    heading, index = grid.values[top, names], grid.values[below, corner[0]]
    both_run = min(len(heading), len(index)) >= 3 and is_monotone(heading) and is_monotone(index)
    numbered = is_numbering(heading) and (heading[0] == 0 or len(heading) > 2)
    named_above = top > 0 and (grid.kinds[top - 1, names] == TEXT).all()
    above_axis = rises_or_falls(index) and may_name_columns(heading) and not named_above
    if numbered or both_run or rises_or_falls(heading) or above_axis:
        grid.kinds[top, names] = TEXT


def index_columns(body: Body) -> list[int]:
    """The columns of numbers below such a corner."""
    grid, top = body.grid, body.rows.start - 1
    if top < 0:
        return []
    corner = _corner(grid, top, np.array(body.rows))
    named = np.setdiff1d(body.columns, corner)
    if not len(named) or (grid.kinds[top, named] != TEXT).any():
        return []
    return np.intersect1d(corner, body.columns).tolist()


def _corner(grid: Grid, top: int, below: np.ndarray) -> np.ndarray:
    """The first columns, if they are empty in the row `top` and tell the rows `below` apart."""
    width = int((grid.kinds[top] != EMPTY).argmax())
    kinds, values = grid.kinds[below, :width], grid.values[below, :width]
    used = np.flatnonzero((kinds != EMPTY).mean(0) > 0.9) if len(below) else below
    numbers = values[:, used][:, (kinds[:, used] == NUMBER).mean(0) > 0.9] if len(used) else values
    if not len(used) or not numbers.shape[1]:
        return used
    numbers = numbers[np.isfinite(numbers).all(1)]  # a total's row has a label there
    distinct = len(np.unique(numbers, axis=0)) == len(numbers)
    orderly = all(is_whole(column).all() or is_monotone(column) for column in numbers.T)
    return used if distinct and orderly else used[:0]
