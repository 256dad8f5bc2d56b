"""What separates a text file's columns, judged from a sample of its lines.

Tabs, semicolons and bars are never part of a number. Commas and spaces can be, and are weighed.
"""

import csv
import logging
import re
from collections import Counter
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

from simdm_exp.data.tables.numerals import (
    ADVICE,
    GROUPED,
    Decimal,
    Notation,
    find_notation,
    is_numeral,
    without_unit,
)
from simdm_exp.errors import UserError

log = logging.getLogger(__name__)

Line = tuple[int, str]  # its number in the file, and its text

WHOLE_LINE = "\x1f"  # the delimiter of a single column: one that no text has
SAMPLE_LINES, SAMPLE_CHARACTERS = 600, 40_000
# One group of digits in ten begins with 0. Among this many, none does once in a hundred files.
TELLING_GROUPS = 44


class Dialect(NamedTuple):
    delimiter: str
    notation: Notation


def split(line: str, delimiter: str) -> list[str]:
    if '"' not in line:
        cells = line.split(None if delimiter == " " else delimiter)
    else:
        line = line.strip().replace("\t", " ") if delimiter == " " else line
        try:
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        except csv.Error:  # one endless cell: the wrong delimiter
            cells = [line]
    return [cell.strip().strip("'") for cell in cells]


def find_dialect(lines: Sequence[Line], decimal: Decimal, file: Path) -> Dialect:
    sample = _sample(lines)
    stated = re.fullmatch(r'"?sep=(.)"?', lines[0][1].strip(" ")) if lines else None
    delimiter = stated[1] if stated else _delimiter(sample, decimal, file)
    return Dialect(delimiter, notation_of(lines, delimiter, decimal, file))


def notation_of(lines: Sequence[Line], delimiter: str, decimal: Decimal, file: Path) -> Notation:
    rows = [[*map(without_unit, split(text, delimiter))] for _, text in _sample(lines)]
    # A line of names shows that the numbers below it are no heading.
    rows = [row for row in rows if any(map(is_numeral, row)) or (len(row) > 1 and row[0])]
    return find_notation(rows, decimal, file, delimiter)


def _sample(lines: Sequence[Line]) -> list[Line]:
    """The first lines, where the header is, and an even spread of the rest, cut if long."""
    mean_length = sum(len(text) for _, text in lines) // max(1, len(lines))
    count = max(20, min(SAMPLE_LINES, SAMPLE_CHARACTERS // (mean_length + 1)))
    chosen = [*lines[: count // 2], *lines[count // 2 :: 1 + len(lines) // count]]
    room = SAMPLE_CHARACTERS // min(20, len(chosen) or 1)
    return [(number, _cut(text, room)) for number, text in chosen]


def _cut(text: str, room: int) -> str:
    if len(text) <= room:
        return text
    ends = (text.rfind(mark, room // 2, room) for mark in ("\t", ";", "|", '",', ", ", " ", ","))
    cut = text[: next((end for end in ends if end > 0), room)]
    return cut + '"' * (cut.count('"') % 2)


class _Reading:
    """The sample as one delimiter splits it."""

    def __init__(self, sample: Sequence[Line], delimiter: str) -> None:
        self.sample, self.delimiter = sample, delimiter
        self.cells = [split(text, delimiter) for _, text in sample]
        self.numerals = [self._numerals(cells) for cells in self.cells]
        weights = [sum(map(str.isdigit, text)) + 1 for _, text in sample]
        self.good = {index for index, numerals in enumerate(self.numerals) if numerals}
        parted = [i for i in self.good if len(self.cells[i]) > 1 or delimiter == WHOLE_LINE]
        # Lines count by their digits, so that a long preamble does not outvote the data.
        self.share = sum(weights[index] for index in parted) / max(1, sum(weights))

    def _numerals(self, cells: list[str]) -> list[str]:
        """None at all if a cell is itself a list of numbers, as under the wrong delimiter."""
        found = []
        alone = sum(map(bool, cells)) == 1 and self.delimiter != WHOLE_LINE
        for cell in map(without_unit, cells):
            spaced = " " in cell and (self.delimiter == "," or alone)
            if is_numeral(cell) and not spaced and not (alone and cell.count(",") > 1):
                found.append(cell)
            elif cell and all(map(is_numeral, filter(None, re.split(r"[,;|\s]+", cell[:400])[:8]))):
                return []
        return found

    def usual_lines(self) -> list[int]:
        """Those with the commonest pattern of numbers and text."""
        patterns = {i: tuple(map(is_numeral, self.cells[i])) for i in sorted(self.good)}
        usual = Counter(patterns.values()).most_common(1)[0][0]
        return [index for index, pattern in patterns.items() if pattern == usual]

    def header(self) -> str | None:
        """The line of text directly above the numbers."""
        first = self.usual_lines()[0]
        if first == 0 or first - 1 in self.good:
            return None
        (above, text), (below, _) = self.sample[first - 1 : first + 1]
        return text.strip() if above + 1 == below and re.search(r"[^\W\d]", text) else None


def _delimiter(sample: Sequence[Line], decimal: Decimal, file: Path) -> str:
    def reading(delimiter: str) -> _Reading:
        present = delimiter in (" ", WHOLE_LINE) or any(delimiter in text for _, text in sample)
        return _Reading(sample if present else [], delimiter)

    plain = [reading(delimiter) for delimiter in "\t;|"]
    if certain := next((way for way in plain if way.share > 0.5), None):
        return certain.delimiter
    comma, space, whole = (reading(delimiter) for delimiter in (",", " ", WHOLE_LINE))
    rival = max(space, whole, key=lambda way: way.share)
    if min(space.share, whole.share) > 0.25:
        rival = space if _spaces_separate(space, whole) else whole
    if min(comma.share, rival.share) > 0.25 or comma.share == rival.share > 0:
        return "," if _commas_separate(comma, rival, decimal, file) else rival.delimiter
    return max(*plain, comma, rival, key=lambda way: way.share).delimiter


def _never_zero_first(groups: Sequence[str]) -> bool:
    """Whether these are too many to be the later digits of numbers, as none begins with 0."""
    return len(set(groups)) >= TELLING_GROUPS and not any(re.match(r"0\d", g) for g in groups)


def _counts_up(cells: Sequence[str]) -> bool:
    try:
        return len(cells) >= 8 and all(float(a) < float(b) for a, b in pairwise(cells))
    except ValueError:
        return False


def _spaces_separate(space: _Reading, whole: _Reading) -> bool:
    """Is 355 657 two numbers? Yes, unless the lines show the marks of grouped digits."""
    rows = [space.cells[index] for index in sorted(space.good & whole.good)]
    if not whole.good.issuperset(space.usual_lines()):
        return len(space.usual_lines()) > 1 or len(whole.good) < 2
    later = [cell[:3] for row in rows for cell in row[1:]]
    if _never_zero_first(later) or _counts_up([row[0] for row in rows]):
        return True
    if len({len(row) for row in rows}) > 1:
        return False
    padded_alike = all(len(row[0]) == 3 for row in rows)
    header = whole.header()
    if any(cell.startswith("0") for cell in later):
        named_alike = header is not None and len(header.split()) == len(rows[0])
        # Among many padded columns, the first would have a leading zero too.
        return padded_alike and (named_alike or header is None) and len(rows) < TELLING_GROUPS
    return header is None or len(header.split()) > 1


def _commas_separate(comma: _Reading, rival: _Reading, decimal: Decimal, file: Path) -> bool:
    """Is 12,5 two numbers? The header or the other lines may say so; otherwise the user must."""
    usual = comma.usual_lines()
    parted = [index for index in sorted(comma.good) if len(comma.cells[index]) > 1]
    joined = [cell for index in parted for cell in rival.numerals[index] if "," in cell]
    unexplained = [index for index in usual if index in parted and index not in rival.good]
    if not joined or (unexplained and len(unexplained) * 50 > len(joined)):
        return True
    if decimal == "comma" or len(rival.good - comma.good) > 2 + len(comma.good) / 10:
        return False
    header = comma.header()
    width = len(comma.cells[usual[0]])
    if header and width > 1 and len(split(header, ",")) == width and ", " not in header:
        return True
    if sum(len(rival.numerals[i]) - len(comma.numerals[i]) for i in parted) > len(parted) / 2:
        if header is None:  # as in "0,5 left 7", where commas would turn numbers into labels
            raise _undecided(joined[0], file)
        return False
    heads = [cell.partition(",")[0] for cell in joined]
    tails = [part.partition(".")[0] for cell in joined for part in cell.split(",")[1:]]
    counted = _counts_up(heads[1:-1]) or (_counts_up(tails[1:-1]) and len(set(heads)) > 2)
    if _never_zero_first(tails) or counted or {*heads[1:], *tails[1:]} == {"0", "1"}:
        return True
    if unexplained:
        raise _undecided(joined[0], file)

    ragged = len({len(comma.cells[index]) for index in comma.good & rival.good}) > 1
    zero_led = any(re.match(r"0\d", tail) for tail in tails)
    one_width = len({len(part) for part in (*heads, *tails)}) == 1
    one_name = header is not None and "," not in header and len(header.split()) == 1
    if decimal == "point" or any(cell.count(",") > 1 for cell in joined):
        grouped = all(GROUPED.fullmatch(cell) for cell in joined)
        return not (grouped and (ragged or (zero_led and (one_name or not one_width))))
    exponent = any(re.search("[eE]", tail) for tail in tails)
    signed = any(head.startswith("-") for head in heads)
    if ragged or exponent or (zero_led and not one_width):
        return False
    if not (signed or one_name):
        raise _undecided(joined[0], file)
    log.warning("In %s, %s is read as one number. decimal=point reads two.", file, joined[0])
    return False


def _undecided(cell: str, file: Path) -> UserError:
    return UserError(f"In {file}, {cell} may be one number or two. {ADVICE}")
