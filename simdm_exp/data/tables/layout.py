"""From a table's cells to its data, with one line that says what was left out."""

import re
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from simdm_exp.data.tables import extras
from simdm_exp.data.tables.body import MOST_EXTRAS, Body, Columns
from simdm_exp.data.tables.corner import index_columns, mark_heading
from simdm_exp.data.tables.gaps import Voids, possible_voids
from simdm_exp.data.tables.grid import MALFORMED, NUMBER, TEXT, Grid
from simdm_exp.data.tables.ways import Interpretation
from simdm_exp.errors import UserError
from simdm_exp.terminal import shown

TELLING_VECTORS = 64  # enough to judge a heading or a total by
MISTYPED = re.compile(r"[+-]?\d+[.,]?\d*[A-Za-z?]\d+")  # as 3.8x7


class Wanted(NamedTuple):
    """What the caller knows of the table."""

    role: str = "y"
    length: int = 0  # of its rows or of its columns; 0 if unknown
    columns: Columns | None = None
    finite: bool = True
    voids: int = 0  # empty lines that stand for readings, and that `length` does not count

    def is_met_by(self, values: np.ndarray) -> bool:
        return self.length in (0, *values.shape, values.size)


@dataclass
class _Side:
    """The rows, or the columns, that are still taken for data."""

    kept: np.ndarray
    names: Callable[[int], list[str]]
    place: Callable[[int], str]
    dropped: list[str] = field(default_factory=list)

    def names_at(self, position: int) -> list[str]:
        return self.names(int(self.kept[position]))

    def describe(self, index: int) -> str:
        return self.place(index) + "".join(f' "{shown(name)}"' for name in self.names(index)[-1:])

    def drop(self, positions: list[int], what: str) -> None:
        self.dropped += [f"{self.describe(int(self.kept[p]))} as {what}" for p in positions]
        self.kept = np.delete(self.kept, positions)


def data_of(grid: Grid, wanted: Wanted) -> np.ndarray:
    """For a table in which empty cells are faults, and empty lines are spacers."""
    mark_heading(grid)
    return Layout(Body(grid, wanted.columns), wanted).way().taken(grid.file)


class Layout:
    """A table holds vectors, down its columns or across its rows.

    `along` is the side that runs along each vector, and `vectors` the side that tells them apart.
    """

    def __init__(self, body: Body, wanted: Wanted) -> None:
        self.grid, self.wanted, self.body = (grid := body.grid), wanted, body
        self.rows = _Side(np.arange(body.rows.start, body.rows.stop), body.row_labels, grid.line)
        self.columns = _Side(body.columns, body.headings, lambda column: f"column {column + 1}")
        self.index = [] if body.picked else index_columns(body)
        if wanted.role == "link" and len(body.columns) == 2:  # A x may be named as an axis is
            self.index = []
        self.columns.drop(np.searchsorted(body.columns, self.index).tolist(), "an index")
        height, width = len(body.rows), len(self.columns.kept)
        surplus = [size - wanted.length for size in (height, width)]
        fitting = [0 <= more <= MOST_EXTRAS and wanted.length > 0 for more in surplus]
        self.fits = any(fitting)
        if body.picked or (fitting[0] != fitting[1]):
            self.down = body.picked or fitting[0]
        else:
            self.down = wanted.role != "A" and height >= width
        self.along, self.vectors = (self.rows, self.columns)[:: 1 if self.down else -1]

    @property
    def is_indexed(self) -> bool:
        """Whether the rows have labels or numbers of their own."""
        labels = self.grid.kinds[self.rows.kept][:, self.body.labels] == TEXT
        return len(self.columns.kept) < len(self.body.all_columns) or bool(labels.all(0).any())

    def way(self) -> Interpretation:
        # NaN and infinity are reported by their line at the end, if they are faults.
        with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
            values = self._data()
        dropped = bool(self.rows.dropped or self.columns.dropped)
        named = self.body.headers and values.shape[1] > 1  # above one column it may be a title
        bare = not (dropped or named or len(self.body.labels))
        return Interpretation(values, "", self._left_out(), dropped, bare)

    def _data(self) -> np.ndarray:
        self.body.require_no_strays()
        self._drop_summaries_by_name()
        if self.wanted.role == "link":  # both of its vectors rise or fall, as an index would
            if len(self.vectors.kept) == 3 and extras.is_numbering(self._table()[:, 0]):
                self.vectors.drop([0], "an index")
        elif self.wanted.role != "angles" and not self._is_whole_as_it_stands():  # so do angles
            self._drop_surplus()
            if self.wanted.role in ("y", "dark", "flat", "order") and not self.body.picked:
                self._drop_axes()
            elif not self.body.picked:
                self._drop_first_if_even(self.vectors, self._table().T)
        self._check_edges()
        values = self._cut(self.grid.values)
        self._check_cells(values)
        self._check_length()
        self._require_nothing_lost()
        return values

    def _require_nothing_lost(self) -> None:
        """Where no length is expected, an empty line or column may have lost its values."""
        grid, body, role, table = self.grid, self.body, self.wanted.role, self._table()
        first, beside = body.rows.start, int(self.columns.kept[-1]) + 1
        closed = body.unfilled() or grid.widths[first] > beside
        numbering = self.down and table.shape[1] == 1 and extras.is_numbering(table[:, 0])
        if role in ("angles", "order") and closed and numbering:
            raise grid.fault(first, beside, "The column before it only numbers the rows.")
        voids = possible_voids(body, 0)[-1] if role == "order" else Voids([], [])
        # A square PSF is whole, even if it is set in from the corner or its lines end in commas.
        if role == "psf" and grid.delimiter and table.shape[0] != table.shape[1]:
            columns = np.flatnonzero(~grid.kinds[:, : grid.widths[first]].any(0)).tolist()
            voids = Voids([line for line, text in grid.blanks.items() if text], columns)
        if any(voids):
            raise UserError(f"In {grid.file}, fill in or remove {voids.named(grid)}.")

    def _check_cells(self, values: np.ndarray) -> None:
        # A malformed cell's value is NaN too.
        sound = (
            np.isfinite(values) if self.wanted.finite else self._cut(self.grid.kinds) != MALFORMED
        )
        if not sound.all():
            row, column = np.unravel_index(sound.argmin(), sound.shape)
            raise self.grid.fault(self.rows.kept[row], self.columns.kept[column])

    def _cut(self, cells: np.ndarray) -> np.ndarray:
        """A view, where the kept rows and columns are consecutive."""
        rows, columns = (
            slice(kept[0], kept[-1] + 1) if (np.diff(kept) == 1).all() else kept
            for kept in (self.rows.kept, self.columns.kept)
        )
        return cells[rows][:, columns]

    def _table(self) -> np.ndarray:
        """One column per vector."""
        values = self._cut(self.grid.values)
        return values if self.down else values.T

    def _is_whole_as_it_stands(self) -> bool:
        """A list of distinct row numbers, or an image with as many values as are expected."""
        table = self._table()
        if self.wanted.role == "order":
            return len(np.unique(table)) == table.size
        if self.wanted.role == "A" or self.fits or table.size != self.wanted.length:
            return False
        # An index beside half as many readings has that size too.
        return table.shape[1] > 4 or not any(map(extras.rises_or_falls, table.T))

    def _drop_summaries_by_name(self) -> None:
        for side in (self.along, self.vectors) if self.wanted.role == "A" else (self.along,):
            for end in (-1, 0):
                while (
                    len(side.kept) > 2
                    and extras.is_named(extras.SUMMARY_NAME, side.names_at(end))
                    and not extras.is_named(extras.SUMMARY_NAME, side.names_at(len(side.kept) // 2))
                ):
                    side.drop([end], "a summary")

    def _drop_surplus(self) -> None:
        """Headings and totals at the ends of the vectors. Overlong vectors need less proof."""
        along, length = self.along, self.wanted.length
        self._drop_first_if_even(along, self._table(), surely=self.fits)
        if len(along.kept) > extras.SHORTEST_AXIS and self._is_titled(0):
            along.drop([0], "a heading")
        while len(along.kept) > max(extras.SHORTEST_AXIS, length if self.fits else 0):
            table, surely = self._table()[:, :TELLING_VECTORS], not self.fits
            inner = table[1:-MOST_EXTRAS] if len(table) > 2 * MOST_EXTRAS else table[1:-1]
            data = [not extras.rises_or_falls(vector) for vector in inner.T]
            unindexed = np.isnan(table[-1, ~np.array(data)]).any()
            table = table[:, data] if any(data) else table
            surplus = 1 if surely else len(table) - length
            # Several statistics may follow the data, and a heading may come before it.
            bodies = (table[top : len(table) - surplus + top] for top in range(min(2, surplus)))
            if any(extras.is_unlabelled_summary(table[-1], body, surely) for body in bodies):
                along.drop([-1], "a summary")
            elif extras.heads(table[0], table[1:][: length or None], surely):
                along.drop([0], "a heading" if self.down else "an index or a time")
            elif surely:
                return
            elif odd := [end for end in (-1, 0) if self._is_labelled_unlike_the_rest(end)]:
                along.drop(odd[:1], "unlike the others")
            elif unindexed:
                along.drop([-1], "unlike the others")
            elif np.isnan(table[0]).all() and np.isfinite(table[1:]).all() and self._is_word(0):
                along.drop([0], "a heading")
            elif extras.is_unlabelled_summary(table[0], table[1:], surely=True):
                along.drop([0], "a summary")
            else:
                axes = [p for p, line in enumerate(table) if self._is_axis(line, p)]
                if len(axes) == surplus:
                    along.drop(axes, "an index or a time")
                return

    def _is_word(self, end: int) -> bool:
        """As null or NA is, in the place of a column's name."""
        cell = self.grid.text(self.rows.kept[end], self.columns.kept[end])
        return cell.isalpha() and cell.casefold() != "nan" and not self.body.headers

    def _is_axis(self, line: np.ndarray, position: int) -> bool:
        return not self.down and extras.axis_evidence(line, self.along.names_at(position)) > 0

    def _is_titled(self, end: int) -> bool:
        """Its label is a column's name, as in "date, 450" above dates and readings."""
        names = self.along.names_at(end)
        titled = extras.is_named(extras.AXIS_NAME, names) or extras.is_named(extras.TITLE, names)
        return titled and self._is_labelled_unlike_the_rest(end)

    def _is_labelled_unlike_the_rest(self, end: int) -> bool:
        """As "name" is above p0, p1 and p2, or a gap above any labels."""
        count = len(self.along.kept)
        middle = range(count // 4, 3 * count // 4, 1 + count // 50)
        own, *usual = ("|".join(self.along.names_at(position)) for position in (end, *middle))
        if not own:
            return all(usual)
        return not re.search(r"\d", own) and all(re.search(r"\d", label) for label in usual)

    def _drop_first_if_even(self, side: _Side, table: np.ndarray, surely: bool = False) -> None:
        """A smooth image may begin with a ramp, but then its next line is one too."""
        if len(table) < 2 or (size := table.shape[1]) < 3:
            return
        first, second = (extras.is_even(line) or extras.is_even(-line) for line in table[:2])
        counts = extras.is_numbering(table[0])
        if surely:  # the length may be right without it
            telling = counts and extras.heads(table[0], table[1:], surely)
        else:
            beside_kernel = size >= 5 or len(table) == size + 1 or extras.are_fractions(table[1:])
            telling = size >= extras.SHORTEST_AXIS or (counts and beside_kernel)
        if first and not second and telling:
            side.drop([0], "an index or a time")

    def _drop_axes(self) -> None:
        vectors, table = self.vectors, self._table()
        names = [vectors.names_at(position) for position in range(table.shape[1])]
        evidence = np.array(
            [extras.axis_evidence(*both) for both in zip(table.T, names, strict=True)]
        )
        if (evidence == 1).sum() > 3 or (not self.fits and table.shape[1] >= 2 * MOST_EXTRAS):
            evidence[evidence == 1] = 0  # the lines of a smooth image
        if self.wanted.role == "order":  # which may count up as evenly as the index before it
            if len(evidence) == 2 and extras.is_numbering(table[:, 0]):
                vectors.drop([0], "an index")
            return
        for position, vector in enumerate(table.T if len(evidence) > 1 else ()):
            self._require_order(vector, names[position], vectors.describe(vectors.kept[position]))
        for column in self.index[:1] if self.down else ():
            self._require_order(self.grid.values[self.rows.kept, column], [], "the index")
        telling = 1 if self.body.unfilled() else 2
        only_axes = evidence.min() >= telling and all(map(extras.rises_or_falls, table.T))
        if only_axes and (len(evidence) > 1 or evidence[0] > 2 or self._text_columns()):
            raise UserError(
                f"{self.grid.file} has no numbers but an index or a time. Check its other "
                "columns, or name the readings with y_column=."
            )
        vectors.drop(np.flatnonzero(evidence > evidence.min()).tolist(), "an index or a time")
        self._drop_derived()

    def _require_order(self, axis: np.ndarray, names: list[str], name: str) -> None:
        if extras.is_out_of_order(axis, names):
            fault = "numbers the readings out of order. Sort the table by it"
        elif not self.fits and extras.skips_a_number(axis):
            before = axis[(np.diff(axis) > 1).argmax()]
            fault = f"skips a number after {before:.0f}. Give each missing reading an empty cell"
        else:
            return
        raise UserError(
            f"In {self.grid.file}, {name} {fault}, or name the readings with y_column= to take "
            "them as they stand."
        )

    def _drop_derived(self) -> None:
        """Error bars, and a total or mean of the other vectors."""
        vectors = self.vectors
        for position in reversed(range(len(vectors.kept))):
            names = vectors.names_at(position)
            if position and extras.is_named(extras.ERROR_NAME, names):
                vectors.drop([position], "an error bar")
            elif extras.is_named(extras.SUMMARY_NAME, names):
                table = self._table().T
                if extras.summarises(
                    table[position], np.delete(table, position, 0), extras.STATISTICS
                ):
                    vectors.drop([position], "a summary")

    def _check_edges(self) -> None:
        """Rows above and below the body are passed over only if they cannot be damaged data."""
        body, grid, length = self.body, self.grid, self.wanted.length
        complete = self.down and len(self.rows.kept) == length
        outside = np.r_[0 : body.rows.start, body.rows.stop : len(grid.lines)]
        rivals = (2 * np.diff(body.runs) >= len(body.rows)).sum() > 1  # a second table, as long
        if (rivals or not complete) and len(apart := outside[body.full[outside]]):
            between = range(min(apart[0], body.rows.start), len(grid.lines))
            raise body.fault(next(row for row in between if not body.full[row]))
        for row in outside[body.numeric[np.ix_(outside, body.columns)].any(1)].tolist():
            numeric, labels = body.numeric[row, body.columns], body.row_labels(row)
            numbers = grid.values[row, body.columns][numeric]
            adjacent = row in (body.rows.start - 1, body.rows.stop)
            substantial = 2 * len(numbers) > len(numeric)
            # Its text stands over the index, as in: time, 450, 550.
            heading = bool(labels and body.numeric[row, self.columns.kept].all())
            heading &= extras.may_name_columns(numbers) or extras.is_named(extras.AXIS_NAME, labels)
            harmless = (
                complete
                or extras.is_named(extras.SUMMARY_NAME, labels)
                or (row < body.rows.start and not numeric[0] and extras.is_numbering(numbers))
                or (
                    heading
                    and row < body.rows.start
                    and (self.down or extras.rises_or_falls(numbers))
                )
                or not (substantial or (adjacent and not labels and len(numbers) > 1))
            )
            shortened = row >= body.rows.stop and not labels and not complete
            if shortened or not harmless or not (length or heading or self._is_unlike_data(row)):
                raise body.fault(row)
            if substantial or (adjacent and body.numeric[row, self.columns.kept].any()):
                self.rows.dropped.append(self.rows.describe(row))

    def _is_unlike_data(self, row: int) -> bool:
        """A line just above the body that differs from it in one cell is a damaged reading."""
        first, kinds = self.body.rows.start, self.grid.kinds
        numbering = not self.down or extras.is_numbering(self.grid.values[row, self.columns.kept])
        return row != first - 1 or numbering or (kinds[row] != kinds[first]).sum() != 1

    def _check_length(self) -> None:
        """Name the cell or the line that keeps the table from having the expected length."""
        body, grid, length = self.body, self.grid, self.wanted.length
        height, width = len(self.rows.kept), len(self.columns.kept)
        if length and length in (height, width, height * width):
            return
        gaps = np.setdiff1d(np.arange(body.width), body.columns)
        inner = gaps[(gaps > body.columns[0]) & (gaps < body.columns[-1])]
        if not self.down and ((len(inner) and height < 3) or 0 < length - width <= len(gaps)):
            raise grid.fault(body.rows.start, int(inner[0] if len(inner) else gaps[-1]))
        if not self.down and length == width + 1 and grid.widths[body.rows.start] > body.width:
            raise grid.fault(body.rows.start, body.width, "If that reading is missing, write nan.")
        if self.wanted.role in ("psf", "masks") and (unfilled := body.unfilled()):
            raise grid.fault(body.rows.start, unfilled[0])
        if not length:
            above = body.rows.start - 1
            if above >= 0 and MISTYPED.fullmatch(grid.text(above, int(self.columns.kept[0]))):
                raise body.fault(above)
            return
        found, voids = height if self.down else width, self.wanted.voids
        count = f"{found + voids} values where {length + voids} are expected"
        neighbours = [r for r in (body.rows.stop, body.rows.start - 1) if 0 <= r < len(grid.lines)]
        if self.down and neighbours and 0 < length - height <= len(neighbours):
            suspect = max(neighbours, key=self._likeness_to_data)
            raise body.fault(suspect, f"Without it there are {count}.")
        if self.fits:
            raise UserError(
                f"{grid.file} has {count}, and nothing shows which are extra. Remove any "
                "heading or total, or check that the files belong together."
            )

    def _likeness_to_data(self, row: int) -> tuple[int, int]:
        cells = "".join(self.grid.text(row, column) for column in self.body.columns[:20])
        return int((self.grid.kinds[row] == NUMBER).sum()), sum(map(str.isdigit, cells))

    def _text_columns(self) -> list[str]:
        if self.body.picked:
            return []
        return [
            *(f"{self.columns.describe(column)} as labels" for column in self.body.labels.tolist()),
            *(f"column {column + 1} as settings" for column in self.body.settings()),
            *(f"{self.columns.describe(column)} as empty" for column in self.body.unfilled()),
        ]

    def _left_out(self) -> str:
        if not (parts := [*self.rows.dropped, *self.columns.dropped, *self._text_columns()]):
            return ""
        named = [*parts[:6], f"{len(parts) - 6} more"] if len(parts) > 7 else parts
        choice = self.wanted.role == "y" and self.down and self.columns.dropped
        return f"left out {', '.join(named)}.{' y_column= chooses the columns.' if choice else ''}"
