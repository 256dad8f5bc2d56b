"""The cells of a text file. NumPy's compiled parser reads all but the irregular lines."""

import mmap
import re
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing
from itertools import chain, groupby
from pathlib import Path
from typing import NamedTuple

import numpy as np

from simdm_exp.data.room import require_room
from simdm_exp.data.tables.dialect import Dialect, Line, find_dialect, notation_of, split
from simdm_exp.data.tables.grid import Block, Grid
from simdm_exp.data.tables.lists import OPENING, list_rows
from simdm_exp.data.tables.numerals import COMMA, POINT, Decimal, is_numeral, tidy
from simdm_exp.data.text import read_pieces

COMMENTS = ("# ", "#\t", "##", "%", "//", "```")
FILLER = ' \t,;|"#'
OPEN_QUOTE = re.compile(r'(^|[,;\t|]) *"[^"]*$')
LONGEST_QUOTE = 10  # lines
SWAP_MARKS = str.maketrans(",.", ".,")
HIDE_POINTS = str.maketrans(".\x01", "\x01.")


class Piece(NamedTuple):
    numbers: Sequence[int]
    texts: Sequence[str]

    def lines(self) -> list[Line]:
        return list(zip(self.numbers, self.texts, strict=True))


def read_grid(file: Path, decimal: Decimal, length: int) -> Grid:
    with closing(read_pieces(file)) as texts:  # so that no progress bar outlasts an error
        blanks: dict[int, str] = {}
        grid = _grid(_pieces(texts, blanks), file, decimal, length)
    grid.blanks = blanks
    return grid


def grid_of_lines(lines: list[Line], delimiter: str, decimal: Decimal, file: Path) -> Grid:
    """For a format that says itself which lines hold the table, and what parts them."""
    dialect = Dialect(delimiter, notation_of(lines, delimiter, decimal, file))
    return _parsed([_piece(lines)], dialect, file)


def _grid(pieces: Iterator[Piece], file: Path, decimal: Decimal, length: int) -> Grid:
    head = [next(pieces, Piece([], []))]
    while sum(len(piece.texts) for piece in head) < 3 and (piece := next(pieces, None)):
        head.append(piece)
    lines = [line for piece in head for line in piece.lines()]
    listed = None
    if any(OPENING.match(text) for _, text in lines[:2]):
        head += pieces
        listed = list_rows(
            [line for piece in head for line in piece.lines()], decimal, length, file
        )
    if listed is None:
        dialect = find_dialect(lines, decimal, file)
    else:
        dialect, head = Dialect("\t", COMMA if decimal == "comma" else POINT), [_piece(listed)]
    return _parsed(chain(head, pieces), dialect, file)


def _parsed(pieces: Iterable[Piece], dialect: Dialect, file: Path) -> Grid:
    parser, held, checked = _Parser(dialect), 0, 2**24
    blocks: list[Block] = []
    for piece in pieces:
        for block in parser.blocks(piece):
            blocks.append(block._replace(values=_releasable(block.values)))
            held += block.values.nbytes
        if held > checked:  # the grid will need as much again
            require_room(1.5 * held, file)
            checked = held + 2**26
    return Grid(blocks, dialect.notation, file, dialect.delimiter)


def _releasable(values: np.ndarray) -> np.ndarray:
    """A copy in pages of its own, which the system gets back at once; the heap would keep them."""
    if values.nbytes < 2**17:
        return values
    copy = np.frombuffer(mmap.mmap(-1, values.nbytes)).reshape(values.shape)
    copy[:] = values
    return copy


def _piece(lines: Iterable[Line]) -> Piece:
    pairs = list(lines)
    return Piece([number for number, _ in pairs], [text for _, text in pairs])


def _pieces(file_texts: Iterable[str], blanks: dict[int, str]) -> Iterator[Piece]:
    """The lines that hold something, without comments. The empty ones are put in `blanks`."""
    start = 1
    for text in file_texts:
        texts = text.removesuffix("\n").split("\n")
        if not text.isascii():
            texts = [tidy(line) for line in texts]
        piece = Piece(range(start, start + len(texts)), texts)
        # A spreadsheet shows ### for a number that is too wide for its cell.
        empty = {
            n: line.strip(" ") for n, line in enumerate(texts, start) if not line.strip(FILLER)
        }
        if empty or any(mark in text for mark in '#%/`"'):
            piece = _piece(_without_comments(_rejoined(piece.lines()), start == 1))
        blanks |= empty
        yield piece
        start += len(texts)


def _rejoined(lines: list[Line]) -> Iterator[Line]:
    """A quoted label may hold line breaks."""
    index = 0
    while index < len(lines):
        number, text = lines[index]
        index += 1
        if '"' in text and text.count('"') % 2 and OPEN_QUOTE.search(text):
            following = [line for _, line in lines[index : index + LONGEST_QUOTE]]
            end = next((i for i, line in enumerate(following, 1) if line.count('"') % 2), 0)
            text, index = " ".join([text, *following[:end]]), index + end
        yield number, text


def _without_comments(lines: Iterable[Line], at_top: bool) -> Iterator[Line]:
    """The last comment above the table stays if it may name the columns, as NumPy's header does."""
    header: list[Line] = []
    for number, text in lines:
        if text.lstrip().startswith(COMMENTS):
            names = text.lstrip("#%/` \t")
            wordy = names and not any(map(is_numeral, re.split(r"[\s,;|]+", names)))
            header = [(number, names)] if at_top and wordy else []
        elif text.strip(FILLER):
            yield from header
            yield number, text
            header, at_top = [], False


class _Parser:
    """Hands NumPy ever longer runs of lines like the last one, and reads by hand where it balks."""

    def __init__(self, dialect: Dialect) -> None:
        self.delimiter, self.notation = dialect
        # NumPy knows only the decimal point, and would take a doubtful one for it.
        hidden = HIDE_POINTS if self.notation.doubtful else None
        self.swap = SWAP_MARKS if self.notation.mark == "," else hidden
        self.width, self.run = 0, 1
        self.text_columns: list[int] = []

    def blocks(self, piece: Piece) -> Iterator[Block]:
        start = 0
        while start < len(piece.texts):
            span = slice(start, start + self.run)
            numbers, texts = piece.numbers[span], piece.texts[span]
            if block := self._compiled(numbers, texts):
                self.run = min(4 * self.run, 2**20)
            elif len(texts) > 1:
                self.run = max(1, len(texts) // 8)
                continue
            else:
                block = self._by_hand(numbers[0], texts[0])
            start += len(texts)
            if block:
                yield block

    def _compiled(self, numbers: Sequence[int], texts: Sequence[str]) -> Block | None:
        if len(self.text_columns) == self.width:
            return None
        delimiter, swap = self.delimiter, self.swap
        if swap:
            texts, delimiter = [text.translate(swap) for text in texts], delimiter.translate(swap)
        try:
            with warnings.catch_warnings(action="ignore"):  # about lines of nothing but spaces
                records = np.loadtxt(
                    texts,
                    self.record,
                    comments=None,
                    delimiter=None if delimiter == " " else delimiter,
                    quotechar='"',
                    ndmin=1,
                )
        except ValueError:
            return None
        if len(records) != len(texts):
            return None
        if not self.text_columns:
            return Block(numbers, records["0"], {})
        values = np.zeros((len(texts), self.width))
        words: dict[int, Sequence[str]] = {}
        for name in records.dtype.names or ():
            field, column = records[name], int(name)
            if field.ndim == 2:
                values[:, column : column + field.shape[1]] = field
            else:
                cells = (cell.translate(swap) if swap else cell for cell in field)
                words[column] = [cell.strip().strip("\"'") for cell in cells]
        return Block(numbers, values, words)

    def _by_hand(self, number: int, text: str) -> Block | None:
        cells = split(text, self.delimiter)
        if not any(cells):
            return None
        values = [self.notation.number(cell) for cell in cells]
        self.width = len(cells)
        self.text_columns = [column for column, value in enumerate(values) if value is None]
        fields: list[tuple] = []
        for is_text, run in groupby(range(self.width), lambda column: values[column] is None):
            columns = list(run)
            if is_text:
                fields += [(str(column), object) for column in columns]
            else:
                fields.append((str(columns[0]), float, (len(columns),)))
        self.record = np.dtype(fields)
        words: dict[int, Sequence[str]] = {
            column: [cells[column]]
            for column, value in enumerate(values)
            if value is None or value != value
        }
        return Block([number], np.array([values], float), words)
