"""The frames of DICOM files."""

import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from simdm_exp.data import _dicom_codecs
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
    _dicom_codecs.register()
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
        rescale = pydicom.pixels.apply_modality_lut
        own = content.get("PerFrameFunctionalGroupsSequence") or ()
        shared = content.get("SharedFunctionalGroupsSequence") or ()
        if len(scales := _scales(own)) == frames > 1:  # an enhanced image
            return np.stack(list(map(rescale, values, scales)))
        values = rescale(values, next(iter(scales or _scales(shared)), content))
        return values * float(dose) if (dose := content.get("DoseGridScaling")) else values


def _scales(groups: Iterable[Any]) -> list[Any]:
    return [
        scale for group in groups for scale in group.get("PixelValueTransformationSequence", ())
    ]


def in_series_order(files: list[Path]) -> list[Path]:
    """By their instance numbers, if those tell them apart: the names are often random."""
    numbers, series = [], {}
    for file in files:
        with _library(file) as pydicom, suppress(Exception):  # its reader will name the damage
            header = pydicom.dcmread(file, stop_before_pixels=True)
            series[header.get("SeriesInstanceUID")] = file.name
            numbers.append(int(header.InstanceNumber))
    if len(series) > 1:
        raise UserError(
            f"{files[0].parent} holds {len(series)} DICOM series, one each with "
            f"{', '.join(list(series.values())[:4])}. Give each series a folder of its own."
        )
    if len(set(numbers)) < len(files):
        return files
    return [file for _, file in sorted(zip(numbers, files, strict=True))]
