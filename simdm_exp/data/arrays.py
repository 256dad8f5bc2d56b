"""Arrays from users' files, whatever the format. Nothing is ever unpickled."""

import os
import warnings
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import scipy.sparse
import torch

from simdm_exp.data import catalogue, rasters
from simdm_exp.data.catalogue import (
    DEEPEST,
    Choose,
    Entry,
    dense,
    held,
    is_sparse,
    join,
    with_stacks,
)
from simdm_exp.data.dicom import read_dicom
from simdm_exp.data.fits import read_fits
from simdm_exp.data.folder_stack import Member, read_folder
from simdm_exp.data.formats import TABLES, format_of
from simdm_exp.data.hdf5 import read_hdf5
from simdm_exp.data.matlab import read_matlab
from simdm_exp.data.room import require_room
from simdm_exp.data.tables.body import Columns, listed_columns
from simdm_exp.data.tables.delimited import read_grid
from simdm_exp.data.tables.labview import is_labview, read_labview
from simdm_exp.data.tables.layout import Wanted
from simdm_exp.data.tables.numerals import Decimal
from simdm_exp.data.tables.reading import ways_of
from simdm_exp.data.tables.ways import Interpretation, settled
from simdm_exp.data.tables.workbooks import is_workbook, read_sheet
from simdm_exp.data.tdms import read_tdms
from simdm_exp.errors import UserError, first_line

MAY_HAVE_GAPS = ("y", "dark", "flat")


def read_array(
    file: Path,
    role: str,
    key: str | None = None,
    decimal: Decimal = "auto",
    length: int = 0,
    columns: Columns | None = None,
    keep_sparse: bool = False,
) -> Any:
    """The array or tensor in `file`, memory-mapped where the format allows.

    `role` is "A", "y", "psf", "masks", "dark", "flat", "link" or "order". From a file with several
    arrays, take `key`, or else the one named after the role. A table should have rows or columns of
    `length`, if that is known, and `columns` picks among them. Images are unscaled, (H, W) or
    (H, W, 3); several pages, or the files of a folder, come as a stack. Gaps in y, dark and flat
    are NaN.
    """

    def pages_of(image: Path) -> rasters.Pages:
        # Three planes are colours if there is one frame to be had, or if A has a row for each.
        return rasters.read_pages(image, lambda size: role != "psf" and size != length)

    def member(each: Path) -> Member:
        if format_of(each) == "image" and columns is None:
            with reading(each, role):
                pages = pages_of(each)
            return _unpaged(pages.values), bool(pages.negated.all())
        return dense(read_array(each, role, key, decimal, length, columns), str(each)), False

    if os.path.isdir(file):  # noqa: PTH112 (Path's own raises for a name that is too long)
        return read_folder(file, member)
    if is_table(file):
        return settled(read_ways(file, role, key, decimal, length, columns), length, file)
    with reading(file, role):
        if (kind := format_of(file) or "") == "image":
            array = _unpaged(pages_of(file).levelled())
        else:
            array = READERS[kind](file, partial(catalogue.choose, file=file, role=role, key=key))
        array = pick_columns(array, columns, file)
        return dense(array, str(file)) if is_sparse(array) and not keep_sparse else array


def is_table(file: Path) -> bool:
    return format_of(file) in TABLES and not os.path.isdir(file)  # noqa: PTH112


def read_ways(
    file: Path, role: str, key: str | None, decimal: Decimal, length: int, columns: Columns | None
) -> list[Interpretation]:
    """Each way in which a table can be read, for a caller that can tell which is right."""
    with reading(file, role):
        if format_of(file) == "workbook" and is_workbook(file):
            choose = partial(catalogue.choose, file=file, role=role, key=key)
            grid = read_sheet(file, choose, decimal)
        elif is_labview(file):
            return read_labview(file, decimal, columns)
        else:
            grid = read_grid(file, decimal, length)
    return ways_of(grid, Wanted(role, length, columns, finite=role not in MAY_HAVE_GAPS))


@contextmanager
def reading(file: Path, role: str) -> Iterator[None]:
    if not os.path.isfile(file):  # noqa: PTH113 (likewise)
        raise UserError(f"There is no file {file}. Check the path given for {role}.")
    if not format_of(file):
        raise UserError(
            f"Cannot read {file}. Save {role} as .npy, .npz, .pt, .mat, .h5, .csv, .xlsx, .tif "
            "or .png."
        )
    if not file.stat().st_size:
        raise UserError(f"{file} is empty, so it holds no numbers. Save it again.")
    try:
        yield
    except (UserError, MemoryError):
        raise
    except Exception as error:  # each library has its own ways to fail on a damaged file
        # Their own advice here is to allow unpickling, which must not be passed on.
        words = ("pickle", "python object", "object array", "weights_only")
        pickled = any(word in str(error).lower() for word in words)
        reason = "it is damaged, or holds Python objects" if pickled else first_line(error)
        raise UserError(f"Cannot read {file} ({reason}). Save {role} as a plain array.") from error


def pick_columns(array: Any, columns: Columns | None, source: object) -> Any:
    """An array's columns have no names, only numbers from 1."""
    if columns is None:
        return array
    numbers = [int(name) if str(name).isdecimal() else 0 for name in listed_columns(columns)]
    if array.ndim != 2 or not all(1 <= number <= array.shape[1] for number in numbers):
        raise UserError(
            f"y_column={columns} does not fit {source}, an array of shape {tuple(array.shape)}. "
            "Give column numbers from 1, or name an array with y_key=."
        )
    return dense(array, str(source))[:, [number - 1 for number in numbers]]


def _unpaged(pages: np.ndarray) -> np.ndarray:
    return pages[0] if len(pages) == 1 else pages


def _read_numpy(file: Path, choose: Choose) -> Any:
    content = np.load(file, mmap_mode="r", allow_pickle=False)
    if isinstance(content, np.ndarray):
        return choose(held("", content)) if content.dtype.names else content

    def load(name: str) -> np.ndarray:
        require_room(content.zip.getinfo(f"{name}.npy").file_size, file)
        return content[name]

    with content:
        if {"format", "shape", "data"} <= set(content.files):
            require_room(2 * sum(member.file_size for member in content.zip.infolist()), file)
            return catalogue.checked_sparse(scipy.sparse.load_npz(file))
        names = (name[:-4] for name in content.zip.namelist() if name.endswith(".npy"))
        headers = {name: _npy_header(content.zip, name) for name in names}
        return choose(
            [
                Entry(name, shape, partial(load, name))
                for name, (shape, _, dtype) in headers.items()
                if dtype.kind not in "SU"
            ]
        )


def _npy_header(archive: zipfile.ZipFile, name: str) -> tuple[tuple[int, ...], bool, np.dtype]:
    with archive.open(f"{name}.npy") as member:
        if np.lib.format.read_magic(member) == (1, 0):
            return np.lib.format.read_array_header_1_0(member)
        return np.lib.format.read_array_header_2_0(member)


def _read_torch(file: Path, choose: Choose) -> Any:
    with torch.sparse.check_sparse_tensor_invariants(), warnings.catch_warnings(action="ignore"):
        content = torch.load(file, "cpu", weights_only=True, mmap=zipfile.is_zipfile(file))
    if isinstance(content, list | tuple) and not any(map(torch.is_tensor, content)):
        return np.asarray(content)
    return content if torch.is_tensor(content) else choose(_tensors("", content, 0))


def _tensors(name: str, value: Any, depth: int) -> list[Entry]:
    if torch.is_tensor(value):
        return held(name, value)
    if isinstance(value, dict) and depth < DEEPEST:
        return [e for key in value for e in _tensors(join(name, key), value[key], depth + 1)]
    if isinstance(value, list | tuple) and depth < DEEPEST:
        items = {f"{name}[{index}]": item for index, item in enumerate(value)}
        return with_stacks(name, {n: _tensors(n, item, depth + 1) for n, item in items.items()})
    return []


def _read_matlab(file: Path, choose: Choose) -> Any:
    return (read_hdf5 if h5py.is_hdf5(file) else read_matlab)(file, choose)


READERS: dict[str, Callable[[Path, Choose], Any]] = {
    "NumPy": _read_numpy,
    "PyTorch": _read_torch,
    "MATLAB": _read_matlab,
    "HDF5": read_hdf5,
    "FITS": read_fits,
    "DICOM": read_dicom,
    "TDMS": read_tdms,
}
