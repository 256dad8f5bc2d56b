"""The frames of DICOM files."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from simdm_exp.data.catalogue import Choose
from simdm_exp.data.rasters import require_modest_page
from simdm_exp.data.room import require_room
from simdm_exp.errors import UserError, missing_extra


def is_dicom(file: Path) -> bool:
    """Scanners often give no suffix, or end a name with a serial number."""
    with suppress(OSError):
        if file.is_file() and file.name != "DICOMDIR":
            with file.open("rb") as content:
                return content.read(132)[128:] == b"DICM"
    return False


@contextmanager
def _library(file: Path) -> Iterator[Any]:
    try:
        import pydicom
    except ImportError as error:
        raise missing_extra(f"Reading DICOM, such as {file},", "formats") from error
    with warnings.catch_warnings(action="ignore"):  # about tags that are not used here
        yield pydicom


def read_dicom(file: Path, choose: Choose) -> np.ndarray:
    """In the scanner's units, with min-is-white inverted and palettes looked up."""
    with _library(file) as pydicom:
        require_room(file.stat().st_size, file)
        content = pydicom.dcmread(file)
        if "Rows" not in content:
            raise UserError(f"{file} is DICOM, but holds no image. Give a file that does.")
        require_modest_page(pixels := content.Rows * content.Columns, file)
        frames = int(content.get("NumberOfFrames") or 1)
        require_room(12 * frames * pixels * content.SamplesPerPixel, file)
        values, kind = content.pixel_array, content.PhotometricInterpretation
        if kind == "PALETTE COLOR":
            return pydicom.pixels.apply_color_lut(values, content)[..., :3]
        if kind == "MONOCHROME1":
            values = (-1 if content.PixelRepresentation else 2**content.BitsStored - 1) - values
        return pydicom.pixels.apply_modality_lut(values, content)


def in_series_order(files: list[Path]) -> list[Path]:
    """By their instance numbers, if those tell them apart: the names are often random."""
    numbers = []
    for file in files:
        with _library(file) as pydicom, suppress(Exception):  # its reader will name the damage
            numbers.append(int(pydicom.dcmread(file, stop_before_pixels=True).InstanceNumber))
    if len(set(numbers)) < len(files):
        return files
    return [file for _, file in sorted(zip(numbers, files, strict=True))]
