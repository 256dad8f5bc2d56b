"""FITS files: the images, and the columns of the tables."""

import math
import warnings
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from simdm_exp.data.catalogue import Choose, Entry, join
from simdm_exp.data.rasters import require_modest_page
from simdm_exp.data.room import require_room
from simdm_exp.errors import missing_extra

NUMERIC_FORMATS = set("LBIJKEDCMF")


def read_fits(file: Path, choose: Choose) -> Any:
    try:
        from astropy.io import fits
    except ImportError as error:
        raise missing_extra(f"Reading FITS, such as {file},", "formats") from error
    with warnings.catch_warnings(action="ignore"):  # few cameras write flawless headers
        warnings.filterwarnings("error", "File may have been truncated")
        with fits.open(file) as units:
            names = [unit.name for unit in units]
            entries = []
            for number, (name, unit) in enumerate(zip(names, units, strict=True)):
                name = name if name and names.count(name) == 1 else f"{name or 'HDU'}{number}"
                entries += _entries(name, unit, file)
            return choose(entries)


def _entries(name: str, unit: Any, file: Path) -> list[Entry]:
    if unit.is_image:
        is_empty = not (unit.shape and all(unit.shape))
        return [] if is_empty else [Entry(name, unit.shape, partial(_image, unit, file))]
    rows, columns = unit.header.get("NAXIS2", 0), getattr(unit, "columns", ())
    return [
        Entry(join(name, c.name), (rows, *c.dtype.shape), partial(_column, unit, c, file))
        for c in columns
        if rows and c.format.format in NUMERIC_FORMATS
    ]


def _image(unit: Any, file: Path) -> np.ndarray:
    require_modest_page(math.prod(unit.shape[-2:]), file)
    header = unit.header
    scale, zero = header.get("BSCALE", 1), header.get("BZERO", 0)
    blank = header.get("BLANK") if header["BITPIX"] > 0 else None
    packed = file.suffix.lower() == ".gz" or hasattr(unit, "compression_type")
    if packed or (scale, zero, blank) != (1, 0, None):  # any other is mapped
        require_room(10 * math.prod(unit.shape), file)
    # astropy makes blanks NaN itself, except in unsigned numbers.
    return _blanked(unit.data, None if blank is None else zero + scale * blank)


def _column(unit: Any, column: Any, file: Path) -> np.ndarray:
    require_room(2 * unit.size, file)
    null, zero, scale = column.null, column.bzero or 0, column.bscale or 1
    values = np.array(unit.data[column.name])
    return _blanked(values, zero + scale * null if isinstance(null, int) else None)


def _blanked(values: np.ndarray, blank: float | None) -> np.ndarray:
    return values if blank is None else np.where(values == blank, np.nan, values)
