"""Arrays from users' files, whatever the format. Nothing is ever unpickled."""

import logging
import warnings
import zipfile
from collections import Counter
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import scipy.sparse
import torch
from natsort import natsorted, ns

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
from simdm_exp.data.hdf5 import read_hdf5
from simdm_exp.data.listing import is_clutter, report_passed_over
from simdm_exp.data.matlab import read_matlab
from simdm_exp.data.room import require_room
from simdm_exp.data.tables.body import Columns, listed_columns
from simdm_exp.data.tables.delimited import read_grid
from simdm_exp.data.tables.layout import Wanted, data_of
from simdm_exp.data.tables.numerals import Decimal
from simdm_exp.data.tables.workbooks import is_workbook, read_sheet
from simdm_exp.data.text import progress
from simdm_exp.errors import UserError, first_line
from simdm_exp.files import written_by_recovery

log = logging.getLogger(__name__)

TEXT_SUFFIXES = (".csv", ".tsv", ".txt", ".dat", ".tab", ".asc", ".json")
WORKBOOK_SUFFIXES = (".xlsx", ".xlsm", ".xls")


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

    `role` is "A", "y", "psf", "masks", "dark" or "order". From a file with several arrays, take
    `key`, or else the one named after the role. A table should have rows or columns of `length`,
    if that is known, and `columns` picks among them. Images are unscaled, (H, W) or (H, W, 3);
    several pages, or the files of a folder, come as a stack.
    """
    if file.is_dir():
        return _read_folder(file, lambda f: read_array(f, role, key, decimal, length, columns))
    if not file.is_file():
        raise UserError(f"There is no file {file}. Check the path given for {role}.")
    suffix = file.suffix.lower()
    if suffix not in {*TEXT_SUFFIXES, *WORKBOOK_SUFFIXES, *READERS}:
        raise UserError(
            f"Cannot read {file}. Save {role} as .npy, .npz, .pt, .mat, .h5, .csv, .xlsx, .tif "
            "or .png."
        )
    choose = partial(catalogue.choose, file=file, role=role, key=key)
    try:
        if not file.stat().st_size:
            raise UserError(f"{file} is empty, so it holds no numbers. Save it again.")
        if suffix in READERS:
            array = pick_columns(READERS[suffix](file, choose), columns, file)
            return dense(array, str(file)) if is_sparse(array) and not keep_sparse else array
        is_sheet = suffix in WORKBOOK_SUFFIXES and is_workbook(file)
        grid = read_sheet(file, choose, decimal) if is_sheet else read_grid(file, decimal, length)
    except (UserError, MemoryError):
        raise
    except Exception as error:  # each library has its own ways to fail on a damaged file
        # Their own advice here is to allow unpickling, which must not be passed on.
        words = ("pickle", "python object", "object array", "weights_only")
        pickled = any(word in str(error).lower() for word in words)
        reason = "it is damaged, or holds Python objects" if pickled else first_line(error)
        raise UserError(f"Cannot read {file} ({reason}). Save {role} as a plain array.") from error
    return data_of(grid, Wanted(role, length, columns, finite=role not in ("y", "dark")))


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


def _read_folder(folder: Path, read: Callable[[Path], Any]) -> np.ndarray:
    """Its files of the commonest kind, stacked in natural order: p2 comes before p10."""

    def kind(file: Path) -> str | None:
        suffix = file.suffix.lower()
        readable = suffix in {*TEXT_SUFFIXES, *WORKBOOK_SUFFIXES, *READERS}
        return "image" if suffix in rasters.SUFFIXES else suffix if readable else None

    try:
        ours = written_by_recovery(folder)
        files = [f for f in folder.iterdir() if f.is_file() and not is_clutter(f.name)]
    except OSError as error:
        raise UserError(f"Cannot read {folder}: {error.strerror}. Check the path.") from error
    files = [file for file in files if file.name not in ours]
    kinds = Counter(filter(None, map(kind, files)))
    if not kinds:
        raise UserError(f"{folder} holds no images or arrays. Give the folder that has them.")
    usual = max(sorted(kinds), key=lambda name: (kinds[name], name == "image"))
    chosen = [file for file in sorted(files) if kind(file) == usual]
    chosen = natsorted(chosen, lambda file: file.stem, alg=ns.IGNORECASE)
    report_passed_over(folder, sorted(file.name for file in files if kind(file) != usual))

    def members() -> Iterator[np.ndarray]:
        first = None
        with progress(folder, len(chosen), "file") as bar:
            for file in chosen:
                array = dense(read(file), str(file))
                if usual != "image":
                    array = np.atleast_1d(array.squeeze()).astype(np.result_type(array, float))
                first = array if first is None else first
                if (array.shape[:2], array.dtype) != (first.shape[:2], first.dtype):
                    raise UserError(
                        f"{file} is {rasters.describe(array)}, but {chosen[0].name} is "
                        f"{rasters.describe(first)}. Keep only files of one kind in the folder."
                    )
                yield array
                bar.update()

    stack = rasters.stack_pages(members(), len(chosen), folder)
    log.info("Read %d files in %s, %s to %s.", len(chosen), folder, chosen[0].name, chosen[-1].name)
    return stack


def _read_image(file: Path, choose: Choose) -> np.ndarray:
    pages = rasters.stored_pages(file)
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
    **dict.fromkeys((".npy", ".npz"), _read_numpy),
    **dict.fromkeys((".pt", ".pth"), _read_torch),
    **dict.fromkeys((".h5", ".hdf5", ".hdf", ".he5", ".nxs"), read_hdf5),
    **dict.fromkeys(rasters.SUFFIXES, _read_image),
    ".mat": _read_matlab,
}
