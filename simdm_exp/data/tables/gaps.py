"""Empty cells, lines and columns: which of them are missing readings."""

import re
from typing import NamedTuple

import numpy as np

from simdm_exp.data.tables.body import Body, numeric_columns
from simdm_exp.data.tables.grid import EMPTY, NUMBER, TEXT, Grid

MOST_VECTORS = 16  # a table with more lines than this both ways may be an image


def mark_gaps(grid: Grid, picked: np.ndarray | None = None) -> None:
    """Make NaN of the empty cells in rows of readings. A short line has none: it may be shifted."""
    usual = numeric_columns(grid)
    numeric = grid.kinds >= NUMBER
    sound = 2 * numeric[:, usual].sum(1) > len(usual)
    if len(usual) > max(MOST_VECTORS, sound.sum()):  # vectors in rows, most of which may lack one
        kinds = grid.kinds[sound & (grid.kinds[:, usual] != TEXT).all(1)]
        usual = np.flatnonzero((kinds >= NUMBER).any(0) & (kinds != TEXT).all(0))
    columns = usual if picked is None else picked
    empty = grid.kinds[:, columns] == EMPTY
    if not empty.any():
        return
    possible = (grid.kinds[:, columns] != TEXT).all(1) & (grid.widths > columns.max())
    if not len(anchors := np.flatnonzero(possible & sound)):
        return
    labels = np.flatnonzero((grid.kinds[anchors] == TEXT).mean(0) > 0.9)
    forms = {_form(grid, row, labels) for row in (*anchors[:50].tolist(), *anchors[-50:].tolist())}
    run = np.cumsum(~possible)
    for row in np.flatnonzero(possible & empty.any(1)).tolist():
        place = np.searchsorted(anchors, row)
        near = [a for a in anchors[max(0, place - 1) : place + 1].tolist() if run[a] == run[row]]
        alike = near and _form(grid, row, labels) in forms
        has_number = numeric[row, usual].any() or numeric[row, columns].any()
        if sound[row] or (has_number and len(near) == 2) or (alike and (has_number or len(labels))):
            grid.mark_missing(row, columns[empty[row]])


def _form(grid: Grid, row: int, labels: np.ndarray) -> tuple[str, ...]:
    """p7 and p12 label readings alike, and a title does not."""
    return tuple(re.sub(r"\d+", "0", grid.text(row, column)) for column in labels.tolist())


class Voids(NamedTuple):
    """Whole lines, by their numbers in the file, and whole columns that have no value."""

    lines: list[int]
    columns: list[int]

    def named(self, grid: Grid) -> str:
        word = "line" if grid.delimiter else "row"
        places = [f"{word} {n}" for n in self.lines] + [f"column {c + 1}" for c in self.columns]
        return f"the empty {places[0]}" + f" and {len(places) - 1} more" * (len(places) > 1)


def possible_voids(body: Body, length: int) -> list[Voids]:
    """Those that are surely missing readings; then with the inner ones, then with the outer too."""
    height, width = len(body.rows), len(body.columns)
    tall = body.picked or height >= width
    lines = _void_lines(body, length) if tall or height > MOST_VECTORS else ([], [], [])
    wide = not body.picked and (not tall or width > MOST_VECTORS)
    columns = _void_columns(body) if wide else ([], [], [])
    options: list[Voids] = []
    for some in zip(lines, columns, strict=True):
        if (voids := Voids(*map(sorted, some))) not in options:
            options.append(voids)
    if tall and wide and all(options[-1]):  # a spacer one way need not mean one the other way
        options += [Voids(options[-1].lines, []), Voids([], options[-1].columns)]
    return options


def _void_lines(body: Body, length: int) -> tuple[list[int], list[int], list[int]]:
    grid, rows = body.grid, body.rows
    first, last = grid.lines[rows.start], grid.lines[rows.stop - 1]
    above = grid.lines[rows.start - 1] if rows.start else 0
    below = grid.lines[rows.stop] if rows.stop < len(grid.lines) else np.inf
    single = np.count_nonzero(grid.kinds[rows.start : rows.stop].any(0)) == 1
    # A row of several missing readings keeps its delimiters; pandas writes a lone one as "".
    blanks = {n: text for n, text in grid.blanks.items() if above < n < below and (text or single)}
    sure = [n for n, text in blanks.items() if text == '""' and single and (n > first or not above)]
    if (np.diff(grid.lines[rows.start : rows.stop]) == 2).all():  # double spacing
        return sure, sure, sure
    inner = [n for n in blanks if first < n < last or n in sure]
    headed = rows.start - 1 in body.headers or (not rows.start and grid.delimiter is not None)
    outer = [n for n, text in blanks.items() if (n < first and headed) or (n > last and text)]
    outer = [n for n in outer if n not in sure and (length or n < first)]
    return sure, inner, inner + outer


def _void_columns(body: Body) -> tuple[list[int], list[int], list[int]]:
    grid, rows = body.grid, body.rows
    empty = np.flatnonzero((grid.kinds[rows.start : rows.stop] == EMPTY).all(0)).tolist()
    inner = [column for column in empty if body.columns[0] < column < body.columns[-1]]
    # At the end of a line it may be no more than a closing delimiter.
    leading = [column for column in empty if column < body.columns[0] and grid.delimiter]
    return [], inner, list({*inner, *leading, *body.unfilled()})
