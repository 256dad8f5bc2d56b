"""The cells of Excel workbooks."""

import posixpath
import re
import zipfile
from functools import partial
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from simdm_exp.data.catalogue import Choose, Entry
from simdm_exp.data.room import require_room
from simdm_exp.data.tables.grid import Block, Grid
from simdm_exp.data.tables.numerals import Decimal, find_notation, is_numeral, tidy
from simdm_exp.errors import UserError

MOST_CELLS, LARGEST_UNPACKED = 2 * 10**7, 2**30
BYTES_PER_CELL = 80
FILLED_CELL = re.compile(rb"""<(?:\w+:)?c\s[^<>]*?\br=["']([A-Z]+)(\d+)["'][^<>]*(?<!/)>""")
ERROR_CELL = re.compile(
    rb"""<(?:\w+:)?c(?=[^<>]*\st=["']e["'])[^<>]*?\sr=["']([A-Z]+)(\d+)["'][^<>]*(?<!/)>"""
)
SIGNATURES = (b"PK", b"\xd0\xcf")


def is_workbook(file: Path) -> bool:
    """Many instruments write plain text, and call it .xls."""
    with file.open("rb") as content:
        return content.read(2) in SIGNATURES


def read_sheet(file: Path, choose: Choose, decimal: Decimal) -> Grid:
    """A sheet's size, for the choice, is the extent of its numbers."""
    if zipfile.is_zipfile(file):
        _require_modest(file)
    with file.open("rb") as content:
        book = CalamineWorkbook.from_filelike(content)  # by its content, whatever its suffix
    entries = []
    for sheet in book.sheets_metadata:
        if sheet.typ == SheetTypeEnum.WorkSheet:
            rows = book.get_sheet_by_name(sheet.name).to_python(skip_empty_area=False)
            counts = [count for row in rows if (count := sum(map(_is_number, row)))]
            shape = (len(counts), max(counts, default=0))
            load = partial(_grid, rows, sheet.name, decimal, file)
            entries.append(
                Entry(sheet.name, shape, load, sheet.visible == SheetVisibleEnum.Visible)
            )
    return choose(entries)


def _require_modest(file: Path) -> None:
    """The library allocates the whole rectangle up to the farthest cell, or aborts."""
    with zipfile.ZipFile(file) as archive:
        if sum(member.file_size for member in archive.infolist()) > LARGEST_UNPACKED:
            raise UserError(f"{file} unpacks to over the limit of 1 GiB. Save it as .npy.")
        cells = 0
        for name in (name for name in archive.namelist() if name.endswith(".xml")):
            height, letters = 0, {b""}
            for match in FILLED_CELL.finditer(archive.read(name)):
                height = max(height, int(match[2]))
                letters.add(match[1])
            last = max(letters, key=lambda column: (len(column), column))
            cells += height * _column_number(last)
    if cells > MOST_CELLS:
        raise UserError(
            f"{file} spans {cells:,} cells, over the limit of {MOST_CELLS:,}. "
            "Delete stray cells, or save it as .csv."
        )
    require_room(BYTES_PER_CELL * cells, file)


def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**place for place, letter in enumerate(reversed(letters)))


def _error_cells(file: Path, sheet: str) -> list[tuple[int, int]]:
    """Rows and columns from 0. The library gives #N/A and its like as empty cells."""
    if not zipfile.is_zipfile(file):
        return []
    with zipfile.ZipFile(file) as archive:
        if "xl/workbook.xml" not in archive.namelist():
            return []
        sheets = ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet")
        attributes = next(each.attrib for each in sheets if each.get("name") == sheet)
        key = next(value for name, value in attributes.items() if name.endswith("}id"))
        parts = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
        target = next(part.attrib["Target"] for part in parts if part.get("Id") == key)
        content = archive.read(posixpath.join("/xl", target).lstrip("/"))
    return [(int(row) - 1, _column_number(name) - 1) for name, row in ERROR_CELL.findall(content)]


def _is_number(cell: Any) -> bool:
    return is_numeral(tidy(cell).strip()) if cell and isinstance(cell, str) else _is_stored(cell)


def _is_stored(cell: Any) -> bool:
    return isinstance(cell, int | float)


def _grid(rows: list[list[Any]], sheet: str, decimal: Decimal, file: Path) -> Grid:
    for place, column in _error_cells(file, sheet):
        rows[place][column] = "#N/A"
    blocks, typed, blanks = [], [], {}
    for number, row in enumerate(rows, 1):
        words = {c: tidy(str(cell)).strip() for c, cell in enumerate(row) if not _is_stored(cell)}
        if len(words) < len(row) or any(words.values()):
            values = np.array([[cell if _is_stored(cell) else 0 for cell in row]], float)
            blocks.append(Block([number], values, {c: [text] for c, text in words.items()}))
            typed.append(list(words.values()))
        else:
            blanks[number] = ","
    grid = Grid(blocks, find_notation(typed, decimal, file), file, delimiter=None)
    grid.blanks = blanks
    return grid
