"""Numbers from CSV and TSV files, as spreadsheets and instruments save them."""

import csv
import math
import re
import unicodedata
from collections import Counter
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np

from simdm_exp.data.text import read_text
from simdm_exp.errors import UserError

Decimal = Literal["auto", "point", "comma"]

DELIMITERS = ("\t", ";", "|", ",", " ")
BOOLEANS = {"true": 1.0, "false": 0.0, "wahr": 1.0, "falsch": 0.0, "vrai": 1.0, "faux": 0.0}
MISSING = re.compile(r"n/?a|null|#[a-z/0]+[!?]?", re.IGNORECASE)
TIDY = str.maketrans({"\u2212": "-", "\u2013": "-"})
COMMA_NUMBER = re.compile(r"[+-]?(\d{1,3}([. ']\d{3})+|\d*),\d+(e[+-]?\d+)?", re.IGNORECASE)
GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([,. '])\d{3}(\1\d{3})*([.,]\d*)?")
SHORTEST_COUNTER = 8


class Row(NamedTuple):
    line: int
    layout: bytes  # per cell, whether it is a number
    numbers: np.ndarray


def read_table(file: Path, decimal: Decimal = "auto", length: int = 0) -> np.ndarray:
    """The file's block of numbers, without the titles, headings, labels and counters around it.

    `length`, if known, is how long its rows or its columns should be.
    """
    numbered = enumerate(
        unicodedata.normalize("NFKC", read_text(file)).translate(TIDY).splitlines(), 1
    )
    lines = {
        number: line
        for number, line in numbered
        if line.strip(' \t,;"') and not line.lstrip().startswith(("# ", "##", "%", "//"))
    }
    delimiter = _delimiter(list(lines.values()), decimal, file)
    if decimal == "auto":
        cells = [cell for line in _sample(list(lines.values())) for cell in _split(line, delimiter)]
        decimal = _decimal_mark(cells, file)
    rows = [_parse(number, _split(line, delimiter), decimal) for number, line in lines.items()]
    return _without_counters(np.stack([row.numbers for row in _data_rows(rows, file)]), length)


def _sample(lines: list[str]) -> list[str]:
    """Lines to judge the dialect by: the last ones, which are the likeliest to be data."""
    return lines[-max(3, 200_000 // max(map(len, lines), default=1)) :]


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        line = line.strip().replace("\t", " ")
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:  # one endless cell: the wrong delimiter
        return [line]
    return [cell.strip().lstrip("'") for cell in cells]


def _delimiter(lines: list[str], decimal: Decimal, file: Path) -> str:
    """The delimiter under which most of the text is numbers; the earliest in case of a tie."""

    def numbers_in(delimiter: str) -> list[str]:
        cells = (cell for line in _sample(lines) for cell in _split(line, delimiter))
        return [c for c in cells if _number(c, "point") is not None or COMMA_NUMBER.fullmatch(c)]

    allowed = [
        d for d in DELIMITERS if d != "," or decimal != "comma" or '"' in "".join(lines[-3:])
    ]
    best = max(allowed, key=lambda d: sum(len(cell) + 1 for cell in numbers_in(d)))
    data = [line for line in _sample(lines) if COMMA_NUMBER.fullmatch(line.strip())]
    if best == "," or not data or decimal == "comma":
        return best
    # Lines such as 12,5 are one column with decimal commas, or two columns of whole numbers.
    fractions = {line.strip().split(",")[1] for line in data}
    if decimal == "point" or {part for line in data for part in line.strip().split(",")} <= {
        "0",
        "1",
    }:
        return ","
    whole_lines = len(numbers_in(best)) > len(data)
    padded = any(re.match(r"0\d|\d+[eE]", part) for part in fractions)
    if whole_lines or padded or any(line.lstrip().startswith("-") for line in data):
        return best
    raise UserError(
        f"In {file}, {data[0].strip()} may be one number or two. "
        "Add decimal=comma or decimal=point."
    )


def _decimal_mark(cells: list[str], file: Path) -> Decimal:
    commas = [cell for cell in cells if COMMA_NUMBER.fullmatch(cell)]
    if not commas:
        return "point"
    if any(not re.fullmatch(r"[+-]?[1-9]\d{0,2},\d{3}", cell) for cell in commas):
        return "comma"
    if any("." in cell and _number(cell, "point") is not None for cell in cells):
        return "point"
    raise UserError(
        f"In {file}, the comma of {commas[0]} may mark decimals or thousands. "
        "Add decimal=comma or decimal=point."
    )


def _number(cell: str, decimal: Decimal) -> float | None:
    mark, other = (",", ".") if decimal == "comma" else (".", ",")
    if (grouped := GROUPED.fullmatch(cell)) and grouped[1] != mark:
        cell = cell.replace(grouped[1], "")
    try:
        return None if other in cell or "_" in cell else float(cell.replace(mark, "."))
    except ValueError:
        return math.nan if MISSING.fullmatch(cell) else BOOLEANS.get(cell.lower())


def _parse(line: int, cells: list[str], decimal: Decimal) -> Row:
    while cells and not cells[-1]:
        cells.pop()
    values = [_number(cell, decimal) for cell in cells]
    layout = bytes(value is not None for value in values)
    return Row(line, layout, np.array([value for value in values if value is not None]))


def _data_rows(rows: list[Row], file: Path) -> list[Row]:
    """The run of rows whose layout holds most of the numbers. Nothing inside it is passed over."""
    weight: Counter[bytes] = Counter()
    for row in rows:
        weight[row.layout] += len(row.numbers)
    if not any(weight.values()):
        raise UserError(f"{file} holds no numbers. Give a CSV or TSV file of numbers.")
    layout = weight.most_common(1)[0][0]
    matching = [index for index, row in enumerate(rows) if row.layout == layout]
    for index, row in enumerate(rows):
        if row.layout == layout:
            damaged = 0 in layout.strip(b"\0")
        else:
            inside = matching[0] < index < matching[-1]
            only_numbers = all(row.layout) and (index > matching[0] or len(row.layout) > 1)
            mostly_numbers = len(row.numbers) > max(1, sum(layout) / 2)
            damaged = inside or only_numbers or (mostly_numbers and not _numbering(row.numbers))
        if damaged:
            raise UserError(
                f"Line {row.line} of {file} has a gap, text among the numbers, or another length "
                "than the other lines. Correct it."
            )
    return rows[matching[0] : matching[-1] + 1]


def _numbering(values: np.ndarray) -> bool:
    return len(values) > 0 and values[0] in (0, 1) and bool((np.diff(values) == 1).all())


def _without_counters(table: np.ndarray, length: int) -> np.ndarray:
    """Drop a first row, then a first column, that is an index or a time axis."""
    for _ in ("row", "column"):
        steps, finite = np.diff(table[0]), np.isfinite(table[0]).all()
        long_enough = finite and table.shape[1] >= SHORTEST_COUNTER
        even = long_enough and steps[0] > 0 and np.allclose(steps, steps[0], rtol=0.2, atol=0)
        # A short numbering could be data, and is dropped only if it is one too many.
        surplus = len(table) == length + 1 and _numbering(table[0]) and table[0, 0] == 0
        table = (table[1:] if len(table) > 1 and (even or surplus) else table).T
    return table
