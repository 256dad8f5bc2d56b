"""Finding the block of numbers among a table's titles, headings, labels and footers."""

import re
from collections.abc import Sequence

import numpy as np

from simdm_exp.data.tables.grid import EMPTY, NUMBER, TEXT, Grid
from simdm_exp.data.tables.numerals import tidy
from simdm_exp.errors import UserError
from simdm_exp.terminal import shown

Columns = str | int | Sequence[str | int]

MOST_EXTRAS = 8  # rows or columns of numbers that are not data, beside one table
HEADER_ROWS = 3


def numeric_columns(grid: Grid) -> np.ndarray:
    numeric = grid.kinds >= NUMBER
    weights = numeric.sum(1)
    if not weights.any():
        raise UserError(f"{grid.file} holds no numbers. Give a table of numbers.")
    # Rows vote by their count of numbers, so that a preamble does not outvote one long row.
    votes = np.einsum("r,rc->c", weights, numeric)
    return np.flatnonzero(2 * votes >= min(weights.sum(), votes.max() * 2))


class Body:
    """The longest run of rows that have a number in every column of numbers."""

    def __init__(self, grid: Grid, picked: Columns | None) -> None:
        self.grid, self.picked = grid, picked is not None
        self.numeric = grid.kinds >= NUMBER
        self.all_columns = self.columns = numeric_columns(grid)
        self._find_rows()
        if picked is not None:
            self.columns = np.array([self._column(name) for name in self._names(picked)])
            self._pass_over_heading()
            self._find_rows()

    def _pass_over_heading(self) -> None:
        """A column may be headed null or NA, which further down would mark a missing reading."""
        for row in self.headers:
            self.numeric[row, np.isnan(self.grid.values[row])] = False

    def _find_rows(self) -> None:
        self.full: np.ndarray = np.asarray(self.numeric[:, self.columns].all(1))
        if not self.full.any():
            row = int(self.numeric.sum(1).argmax())
            raise self.fault(row)
        self.runs = edges = np.flatnonzero(np.diff(self.full, prepend=False, append=False)).reshape(
            -1, 2
        )
        self.rows = range(*edges[np.diff(edges).argmax()])
        kinds = self.grid.kinds[self.rows.start : self.rows.stop]
        texts = (kinds == TEXT).sum(0)
        self.labels = np.flatnonzero((texts > 0) & (texts >= (kinds >= NUMBER).sum(0)))
        self.width = int(np.flatnonzero(kinds.any(0))[-1]) + 1
        self.headers = [row for row in self._above(self.rows.start) if not self._is_setting(row)]

    def _above(self, start: int) -> list[int]:
        rows = range(start - 1, max(-1, start - 1 - HEADER_ROWS), -1)
        return [row for row in rows if not self.full[row] and self._is_aligned(row)]

    def _is_setting(self, row: int) -> bool:
        """A line of the preamble, such as "Date, 5 March", names no column."""
        cells = [self.grid.text(row, c) for c in np.flatnonzero(self.grid.kinds[row])[:3]]
        return len(cells) == 2 and cells[1][:1].isdigit() and not cells[0][:1].isdigit()

    def _is_aligned(self, row: int) -> bool:
        """Spaces also part the words of one name, and then the names fit no column."""
        width = len(np.trim_zeros(self.grid.kinds[row], "b"))
        return width == self.width if self.grid.delimiter == " " else width > self.all_columns[-1]

    def headings(self, column: int) -> list[str]:
        """The cells above a column, nearest first."""
        return [text for row in self.headers if (text := self.grid.text(row, column))]

    def row_labels(self, row: int) -> list[str]:
        columns = np.flatnonzero(self.grid.kinds[row] == TEXT)[:MOST_EXTRAS]
        return [self.grid.text(row, column) for column in columns]

    def fault(self, row: int, remedy: str = "Correct it.") -> UserError:
        column = self.columns[(self.grid.kinds[row, self.columns] != NUMBER).argmax()]
        return self.grid.fault(row, int(column), remedy)

    def require_no_strays(self) -> None:
        """A number beyond the usual columns means that a line's cells have shifted."""
        grid = self.grid
        known = [*self.all_columns, *self.columns, *self.labels]
        others = np.setdiff1d(np.arange(grid.kinds.shape[1]), known).tolist()
        if self.picked:  # then only unnamed ones matter, and a spreadsheet's cells cannot shift
            others = [column for column in others if grid.delimiter and not self.headings(column)]
            others = [column for column in others if column > self.all_columns[-1]]
        others = sorted(set(others) - set(self.settings()))
        strays = self.numeric[self.rows.start : self.rows.stop, others]
        if strays.any():
            row, column = np.argwhere(strays)[0]
            raise UserError(
                f"{grid.line(self.rows[row]).capitalize()} of {grid.file} has a number in column "
                f"{others[column] + 1}, where most lines have none. Correct it"
                f"{'' if self.picked else ', or name the readings with y_column='}."
            )

    def settings(self) -> list[int]:
        """Columns of a few values, each after its name, as oscilloscopes put beside the table."""
        kinds = self.grid.kinds[self.rows.start : self.rows.stop]
        others = np.setdiff1d(np.arange(1, kinds.shape[1]), self.all_columns).tolist()
        return [
            column
            for column in others
            if (kinds[:, column - 1] == TEXT).mean() < 0.9
            and set(kinds[kinds[:, column] >= NUMBER, column - 1].tolist()) == {TEXT}
        ]

    def _names(self, picked: Columns) -> Sequence[str | int]:
        if isinstance(picked, str) and self._named(picked):  # a name may hold a comma
            return [picked]
        return listed_columns(picked)

    def _named(self, name: str) -> list[int]:
        # A heading that is a number looks like the first row of data.
        starts = [self.rows.start, *self.runs[:MOST_EXTRAS, 0]]  # a fault may split the rows
        for row in (*(row for start in starts for row in self._above(start)), *starts):
            cells = [plain_name(self.grid.text(row, column)) for column in range(self.width)]
            for texts in (cells, [re.sub(r" ?[(\[].*", "", cell) for cell in cells]):
                if found := [c for c, text in enumerate(texts) if text == plain_name(name)]:
                    self.numeric[row, found] &= ~np.isnan(self.grid.values[row, found])  # as null
                    return found
        return []

    def _column(self, name: str | int) -> int:
        if str(name).isdecimal() and 1 <= int(name) <= self.width:
            return int(name) - 1
        if len(found := self._named(str(name))) == 1:
            return found[0]
        top = (self._above(self.runs[0, 0]) or self.headers)[:1]
        known = ", ".join(
            " ".join([str(column + 1), *(shown(self.grid.text(row, column)) for row in top)])
            for column in self.all_columns[:20]
        )
        count = "several columns" if found else "no column"
        raise UserError(
            f"{self.grid.file} has {count} {shown(str(name))}. "
            f"Set y_column to a number or a name of: {known}."
        )

    def unfilled(self) -> list[int]:
        """Columns with a heading and no values."""
        empty = (self.grid.kinds[self.rows.start : self.rows.stop] == EMPTY).all(0)
        return [column for column in np.flatnonzero(empty).tolist() if self.headings(column)]


def listed_columns(picked: Columns) -> list[str | int]:
    """From a list, or from text such as a,b or [2,3]."""
    if isinstance(picked, str):
        inside = picked[1:-1] if picked[:1] + picked[-1:] in ("[]", "()") else picked
        return [name.strip(" \"'") for name in inside.split(",")]
    if isinstance(picked, int):
        return [picked]
    if not picked:
        raise UserError("y_column is empty. Give names, or numbers from 1.")
    return list(picked)


def plain_name(text: str) -> str:
    return " ".join(tidy(text).casefold().lstrip("#% ").split()) or text.strip()
