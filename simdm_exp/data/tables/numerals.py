"""Numbers as different countries and programs write them."""

import math
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Literal, NamedTuple

Decimal = Literal["auto", "point", "comma"]

BOOLEANS = {"true": 1.0, "false": 0.0, "wahr": 1.0, "falsch": 0.0, "vrai": 1.0, "faux": 0.0}
MISSING = re.compile(r"<?n/?a>?|null|#[a-z/0]+[!?]|#n/?[adv]|err:\d+|-?nan\(ind\)", re.IGNORECASE)
PLAIN = re.compile(r"-?\d+(\.\d+)?(e[+-]\d+)?")
GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([,. '])\d{3}(\1\d{3}){0,3}((?!\1)[.,]\d*)?")
ONE_GROUP = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
COMMA_NUMBER = re.compile(r"[+-]?(0|[1-9]\d*)?,\d+([eE][+-]?\d+)?")
QUANTITY = re.compile(r"([$€£]?) ?([+-]?\d[\d.,' ]*?(?:[eE][+-]?\d+)?)( ?[^\W\d]{0,6}[%€]?| ?°\w?)")
FORTRAN_EXPONENT = re.compile(r"(?<=\d)[dD](?=[+-]\d+$)")
SIGNS = str.maketrans({"\u2212": "-", "\u2013": "-", "\u2019": "'"})
THIN_GROUP = re.compile(r"(?<=\d)[\u00a0\u2009\u202f](?=\d{3}(?!\d))")
MANY = 16  # so many numbers with their last zeros cut would hardly all have three decimals
ADVICE = "Add decimal=comma or decimal=point."


class Notation(NamedTuple):
    mark: str = "."
    # False if the file has not shown its decimal mark, so that 1,234 could still be either.
    certain: bool = True
    # True if such cells are too likely to be grouped digits to be read. Their rows may be left out.
    doubtful: bool = False

    def number(self, cell: str) -> float | None:
        """The cell's value, NaN for a mark such as n/a, or None if it is not a number."""
        if self.doubtful and ONE_GROUP.fullmatch(cell):
            return None
        if PLAIN.fullmatch(cell) and (self.mark == "." or "." not in cell):
            return float(cell)
        other = "." if self.mark == "," else ","
        grouped = GROUPED.fullmatch(cell)
        if grouped and grouped[1] != self.mark and (self.certain or grouped[1] != other):
            cell = cell.replace(grouped[1], "")
        if other in cell or "_" in cell or ("," in cell and not COMMA_NUMBER.fullmatch(cell)):
            return None
        try:
            return float(FORTRAN_EXPONENT.sub("e", cell.replace(",", ".")))
        except ValueError:
            return math.nan if MISSING.fullmatch(cell) else BOOLEANS.get(cell.lower())


POINT, COMMA = Notation("."), Notation(",")


def is_numeral(cell: str) -> bool:
    """Whether it is a number under either decimal mark."""
    return POINT.number(cell) is not None or COMMA.number(cell) is not None


def without_unit(cell: str) -> str:
    match = QUANTITY.fullmatch(cell) if len(cell) < 40 else None
    return match[2] if match and is_numeral(match[2]) else cell


def tidy(text: str) -> str:
    """Typographic minus signs, spaces and digits as plain ones."""
    if text.isascii():
        return text
    if " " in text.strip():  # plain spaces part the numbers, so the others are inside them
        text = THIN_GROUP.sub("'", text)
    return unicodedata.normalize("NFKC", text).translate(SIGNS)


def find_notation(
    rows: Sequence[Sequence[str]], decimal: Decimal, file: Path, delimiter: str | None = None
) -> Notation:
    """The decimal mark that more cells need. Cells that need the other are reported later."""
    if decimal != "auto":
        return COMMA if decimal == "comma" else POINT
    marked = [cell for row in rows for cell in row if "," in cell or "." in cell]
    telling = [cell for cell in marked if not ONE_GROUP.fullmatch(cell)]
    points, commas = (sum(way.number(c) is not None for c in telling) for way in (POINT, COMMA))
    if points or commas:
        return COMMA if commas > points else POINT
    # All that is left to go by are cells such as 1.234 or 1,234, and whole numbers beside them.
    mixed = _beside_whole_numbers(rows, 1)
    with_comma = [cell for cell in marked if "," in cell and ONE_GROUP.fullmatch(cell)]
    if not with_comma and not mixed:
        return Notation(".", certain=False)
    if "," in (_beside_whole_numbers(rows, 3) or ""):  # more than a heading or a total could be
        return POINT
    if len(with_comma) >= MANY and delimiter == ";" and not mixed:  # the decimal comma's delimiter
        return COMMA
    return Notation(".", certain=False, doubtful=True)


def _beside_whole_numbers(rows: Sequence[Sequence[str]], fewest: int) -> str | None:
    """A cell such as 1.234 in a series that also has 987, where decimals would give 987.000."""
    widths = Counter(map(len, rows))
    width = max(widths, key=lambda size: size * widths[size], default=0)
    full = [row for row in rows if len(row) == width]
    series: Iterable[Sequence[str]] = zip(*full, strict=True) if len(full) >= width else full
    for cells in series:
        grouped = next(filter(ONE_GROUP.fullmatch, cells), None)
        whole = sum(bool(re.fullmatch(r"[+-]?[1-9]\d{0,2}", cell)) for cell in cells[1:])
        if grouped and whole >= fewest and len(cells) >= MANY:
            return grouped
    return None
