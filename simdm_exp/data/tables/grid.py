"""A table's cells, as the readers of text and of spreadsheets both deliver them."""

import math
import re
from bisect import bisect_right
from collections import Counter
from collections.abc import Sequence
from itertools import accumulate
from pathlib import Path
from typing import NamedTuple

import numpy as np

from simdm_exp.data.tables.numerals import ADVICE, ONE_GROUP, QUANTITY, Notation, is_numeral
from simdm_exp.errors import UserError
from simdm_exp.terminal import shown

EMPTY, TEXT, NUMBER, MALFORMED = range(4)  # the last is a number in another notation
ACCOUNTING = re.compile(r"\([\d.,' ]*\d\)|[\d.,' ]*\d-")  # (1.5) or 1.5-
UNIT = re.compile(r"[pnuμmkM]?([VAW]|Hz)")


class Block(NamedTuple):
    """Consecutive rows of one width."""

    lines: Sequence[int]
    values: np.ndarray  # (rows, width)
    words: dict[int, Sequence[str]]  # the columns that are still text, and have no values yet


class Grid:
    def __init__(
        self, blocks: list[Block], notation: Notation, file: Path, delimiter: str | None
    ) -> None:
        """Empties `blocks`, to hold a large table only once. A spreadsheet has no delimiter."""
        self.file, self.delimiter, self.notation = file, delimiter, notation
        sizes: Counter[int] = Counter()
        for block in blocks:
            sizes[block.values.shape[1]] += len(block.lines) * (
                block.values.shape[1] - len(block.words)
            )
        usual = max(sizes, key=lambda width: (sizes[width], width), default=1)
        height, width = sum(len(b.lines) for b in blocks), min(max(sizes, default=1), usual + 64)
        if height * width > 10**7 + 20 * sum(block.values.size for block in blocks):
            raise UserError(f"The lines of {file} differ greatly in length. Save a plain table.")
        self.lines = np.zeros(height, np.int32)
        self.widths = np.zeros(height, np.int32)
        self.blanks: dict[int, str] = {}  # the lines that hold no more than delimiters, by number
        self.values = np.zeros((height, width))
        self.kinds = np.zeros((height, width), np.uint8)
        self._starts = [0, *accumulate(len(block.lines) for block in blocks)]
        self._words = [block.words for block in blocks]
        while blocks:
            block = blocks.pop()
            self._add(block, self._starts[len(blocks)])
        self._strip_units()

    def _add(self, block: Block, start: int) -> None:
        values = block.values[:, : self.values.shape[1]]
        rows, columns = slice(start, start + len(values)), slice(values.shape[1])
        lines = block.lines
        self.lines[rows] = np.arange(lines.start, lines.stop) if isinstance(lines, range) else lines
        self.values[rows, columns], self.widths[rows] = values, values.shape[1]
        self.kinds[rows, columns] = NUMBER
        for column, cells in block.words.items():
            if column < values.shape[1]:
                known = {cell: self._classify(cell) for cell in set(cells)}
                kinds, numbers = zip(*map(known.__getitem__, cells), strict=True)
                self.kinds[rows, column], self.values[rows, column] = kinds, numbers

    def _classify(self, cell: str) -> tuple[int, float]:
        if not cell:
            return EMPTY, math.nan
        if (value := self.notation.number(cell)) is not None:
            return NUMBER, value
        return MALFORMED if is_numeral(cell) or ACCOUNTING.fullmatch(cell) else TEXT, math.nan

    def text(self, row: int, column: int) -> str:
        index = bisect_right(self._starts, row) - 1
        if (cells := self._words[index].get(column)) is not None:
            return cells[row - self._starts[index]]
        return f"{self.values[row, column]:.12g}" if self.kinds[row, column] else ""

    def mark_missing(self, row: int, columns: np.ndarray) -> None:
        self.kinds[row, columns], self.values[row, columns] = NUMBER, math.nan

    def line(self, row: int) -> str:
        return f"{'line' if self.delimiter else 'row'} {self.lines[row]}"

    def fault(self, row: int, column: int, remedy: str = "Correct it.") -> UserError:
        cell = self.text(row, column)
        if self.notation.doubtful and ONE_GROUP.fullmatch(cell):
            sign = "comma" if "," in cell else "point"
            return UserError(
                f"In {self.file}, the {sign} of {cell} may mark decimals or thousands. {ADVICE}"
            )
        found = f'"{shown(cell)}"' if cell else "a gap"
        if ACCOUNTING.fullmatch(cell):
            remedy = "Write a negative number with a minus sign before it."
        elif self.kinds[row, column] == MALFORMED:
            remedy = "Its decimal mark is not the file's. Correct it, or set decimal=."
        return UserError(
            f"{self.line(row).capitalize()} of {self.file} has {found} in column {column + 1}, "
            f"where a number should be. {remedy}"
        )

    def _strip_units(self) -> None:
        """A column of cells such as 3.5 mV holds numbers, provided that all have one unit."""
        if len(self.lines) < 8:
            return
        for column in np.flatnonzero((self.kinds == TEXT).mean(0) > 0.5).tolist():
            rows = np.flatnonzero(self.kinds[:, column] == TEXT).tolist()
            middle = self.text(rows[len(rows) // 2], column)
            if UNIT.fullmatch(middle):  # in a column of its own
                cells = {row: self.text(row, column) for row in rows}
                self._require_one({r: cell for r, cell in cells.items() if UNIT.fullmatch(cell)})
            elif QUANTITY.fullmatch(middle):
                self._convert(rows, column)

    def _convert(self, rows: list[int], column: int) -> None:
        matches = ((row, QUANTITY.fullmatch(self.text(row, column))) for row in rows)
        found = {row: match for row, match in matches if match and is_numeral(match[2])}
        units = {row: match[1] + match[3].strip() for row, match in found.items()}
        labels = len(set(units.values())) > 1 and all(  # such as 1a, 1b and 2a
            match[0].isalnum() and not UNIT.fullmatch(match[3]) for match in found.values()
        )
        if len(found) > len(rows) / 2 and not labels:
            self._require_one(units)
            for row, match in found.items():
                self.kinds[row, column], self.values[row, column] = self._classify(match[2])

    def _require_one(self, units: dict[int, str]) -> None:
        usual = Counter(units.values()).most_common(1)[0][0]
        if (odd := next((row for row, unit in units.items() if unit != usual), None)) is not None:
            raise UserError(
                f"{self.line(odd).capitalize()} of {self.file} is in {units[odd]}, and others are "
                f"in {usual}. Give all values in one unit."
            )
