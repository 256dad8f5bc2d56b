"""LabVIEW's measurement files: text whose headers say where the readings are."""

import re
from contextlib import closing
from pathlib import Path

import numpy as np

from simdm_exp.data.tables.body import Body, Columns
from simdm_exp.data.tables.delimited import grid_of_lines
from simdm_exp.data.tables.dialect import Line
from simdm_exp.data.tables.extras import SHORTEST_AXIS
from simdm_exp.data.tables.grid import EMPTY, NUMBER
from simdm_exp.data.tables.numerals import Decimal
from simdm_exp.data.tables.ways import Interpretation
from simdm_exp.data.text import read_pieces, read_text
from simdm_exp.errors import UserError

SIGNATURE = re.compile(r'\s*"?LabVIEW Measurement')
NAMES = re.compile(r'"?X_Value"?([\t,;])')
END_OF_HEADER = "***End_of_Header***"
NOT_READINGS = re.compile(r"X_Value|Comment|")


def is_labview(file: Path) -> bool:
    with closing(read_pieces(file)) as pieces:
        text = next(pieces, "")
    return bool(SIGNATURE.match(text)) and END_OF_HEADER in text


def read_labview(file: Path, decimal: Decimal, picked: Columns | None) -> list[Interpretation]:
    """Segments may continue one another, or each be a vector."""
    names, segments, settings = _parts(file)
    if decimal == "auto" and settings.get("Decimal_Separator") == ",":
        decimal = "comma"
    delimiter = _delimiter(names[1])
    # Without X values, a missing reading leaves a line of nothing but delimiters.
    lines = [
        (number, text if text.strip('\t,;" ') else f"{delimiter}nan")
        for segment in segments
        for number, text in segment
    ]
    grid = grid_of_lines([names, *lines], delimiter, decimal, file)
    if picked is None:
        headings = enumerate(grid.text(0, column) for column in range(grid.widths[0]))
        columns = [column for column, name in headings if not NOT_READINGS.fullmatch(name)]
    else:
        columns = Body(grid, picked).columns.tolist()
    kinds = grid.kinds[1:, columns]
    if len(faults := np.argwhere((kinds != NUMBER) & (kinds != EMPTY))):
        raise grid.fault(faults[0, 0] + 1, columns[faults[0, 1]])
    values = np.where(kinds == NUMBER, grid.values[1:, columns], np.nan)
    sizes = {len(segment) for segment in segments}
    if len(segments) == 1 and (stated := settings.get("Samples", "")).isdecimal():
        sizes = {int(stated)}  # one header may serve all segments
    size = sizes.pop()
    if sizes or not SHORTEST_AXIS <= size < len(values) or len(values) % size:
        return [Interpretation(values)]
    vectors = np.hstack(np.split(values, count := len(values) // size))
    return [
        Interpretation(values, f"with its {count} segments joined"),
        Interpretation(vectors, f"with each of its {count} segments as a vector"),
    ]


def _parts(file: Path) -> tuple[Line, list[list[Line]], dict[str, str]]:
    """The line of column names, each segment's lines, and the headers' first values."""
    names: Line | None = None
    segments: list[list[Line]] = []
    settings: dict[str, str] = {}
    in_data = special = False
    for number, text in enumerate(read_text(file).split("\n"), 1):
        key, _, rest = re.sub(r"[\t,;]", "\t", text.replace('"', ""), count=1).partition("\t")
        if key in ("***Start_Special***", "***End_Special***") or special:
            special = key != "***End_Special***"
        elif NAMES.match(text):
            if names and names[1].rstrip("\t,; ") != text.rstrip("\t,; "):
                raise UserError(f"Line {number} of {file} begins other channels. Split the file.")
            names, in_data = names or (number, text), True
            segments.append([])
        elif key[:1].isalpha() and (not in_data or _is_header_key(key)):
            in_data = False
            settings.setdefault(key, re.split(r"(?<=.)[\t,;]", rest)[0])
        elif in_data and text and (text.strip('\t,;" ') or settings.get("X_Columns") == "No"):
            segments[-1].append((number, text))
    segments = [filled for segment in segments if (filled := _without_spacer(segment))]
    if not names or not segments:
        raise UserError(f"{file} has no readings below a line that begins X_Value. Save it again.")
    return names, segments, settings


def _is_header_key(key: str) -> bool:
    """Any other word among the numbers is damage, and is named as such."""
    return key.startswith(("Channels", "Notes", "Test_", "UUT_", "LabVIEW Measurement"))


def _without_spacer(segment: list[Line]) -> list[Line]:
    while segment and not segment[-1][1].strip('\t,;" '):
        segment.pop()
    return segment


def _delimiter(names: str) -> str:
    return next(character for character in names if character in "\t,;")
