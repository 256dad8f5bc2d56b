"""Numbers in brackets, as Python, NumPy, MATLAB and JSON print them."""

import re
from pathlib import Path

from simdm_exp.data.tables.dialect import Line
from simdm_exp.data.tables.numerals import Decimal
from simdm_exp.errors import UserError

OPENING = re.compile(r"\s*([\w.]+\s*=\s*)?([\w.]+\()?[\[{(][\s\[{(]*([-+.\d]|np\.|[TtFf][a-z]+,|$)")
INNERMOST = re.compile(r"[\[{(]([^\[\]{}()]*)[\]})]")
SCALAR = re.compile(r"np\.\w+\(([^()\[\]]*)\)")  # np.float64(0.5)


def list_rows(lines: list[Line], decimal: Decimal, length: int, file: Path) -> list[Line] | None:
    """The list's rows with tabs between their values, or None if the text is not a list."""
    text = SCALAR.sub(r"\1", "\n".join(line for _, line in lines))
    outside = re.sub(r"shape=|[A-Za-z_][\w.]*", "", INNERMOST.sub("", text))
    if re.search(r"\d", outside) or not INNERMOST.search(text):
        return None
    if elided := next((n for n, line in lines if re.search(r"\.\.\.\s*[,\]\d-]", line)), None):
        raise UserError(f"Line {elided} of {file} has ... in place of values. Save all of them.")
    separators = r"[\s;]+" if decimal == "comma" else r"[\s,;]+"

    def values(part: str) -> list[str]:
        cells = (cell.strip("\"',") for cell in re.split(separators, part))
        return [cell for cell in cells if cell not in ("", "...")]

    groups, position, index = [], 0, 0
    for match in INNERMOST.finditer(text):
        index += text.count("\n", position, match.start())
        position = match.start()
        groups.append((index, match[1]))
    if len(groups) > 1:
        return [(lines[index][0], "\t".join(values(inside))) for index, inside in groups]
    first, inside = groups[0]
    rows = [
        (lines[first + offset][0], cells)
        for offset, line in enumerate(inside.split("\n"))
        for part in line.split(";")
        if (cells := values(part))
    ]
    # In MATLAB a new line begins a row. Elsewhere it only wraps one long vector.
    wrapped = re.search(r",\s*\n", inside) or len({len(cells) for _, cells in rows}) > 1
    if len(rows) > 1 and ";" not in inside and (wrapped or len(values(inside)) == length):
        return [(number, cell) for number, cells in rows for cell in cells]
    return [(number, "\t".join(cells)) for number, cells in rows]
