"""Numbers from CSV and TSV files, as spreadsheets and instruments save them."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from simdm_exp.data.tables.delimited import read_grid
from simdm_exp.data.tables.layout import Wanted, data_of
from simdm_exp.data.tables.numerals import Decimal


class Row(NamedTuple):
    """A parsed line. Version 0.1.0 exported it; the readers now work on whole grids."""

    line: int
    layout: bytes  # per cell, whether it is a number
    numbers: np.ndarray


def read_table(file: Path, decimal: Decimal = "auto", length: int = 0) -> np.ndarray:
    """The file's block of numbers, without the titles, headings, labels and counters around it.

    `length`, if known, is how long its rows or its columns should be. Marks such as n/a are NaN.
    """
    return data_of(read_grid(file, decimal, length), Wanted(length=length, finite=False))
