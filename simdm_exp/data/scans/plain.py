"""Arrays, TIFF stacks and folders of frames that hold a scan's numbers and nothing else."""

import glob
import logging
import os
import re
from collections import Counter
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from simdm_exp.data import rasters
from simdm_exp.data.arrays import read_array, reading
from simdm_exp.data.catalogue import dense
from simdm_exp.data.folder_stack import members
from simdm_exp.data.formats import format_of
from simdm_exp.data.listing import in_natural_order
from simdm_exp.data.scans.linked import Node
from simdm_exp.data.scans.stack import Key, Stored, in_memory
from simdm_exp.data.tables.numerals import Decimal
from simdm_exp.errors import UserError
from simdm_exp.terminal import shown

log = logging.getLogger(__name__)


def open_stored(path: Path, role: str, key: str | None, decimal: Decimal, anywhere: bool) -> Stored:
    """`path` is a file, a folder, or a pattern such as scan/tomo_*.tif."""

    def open_file(file: Path) -> Stored:
        if format_of(file) == "image" and os.path.isfile(file):  # noqa: PTH113
            with reading(file, role):
                if rasters.is_tiff(file):
                    return _tiff(file)
        if format_of(file) == "HDF5" and (node := _dataset(Node.root(file, anywhere), key)):
            return node.stored()
        array = dense(read_array(file, role, key, decimal), role)
        if array.dtype.kind not in "biuf":
            raise UserError(f"{role} holds {array.dtype} values. It must hold real numbers.")
        return _mapped(array) if format_of(file) == "NumPy" else in_memory(array)

    files = files_of(path, role)
    if files[1:]:
        log.info("%s is %d files, from %s to %s.", role, len(files), files[0].name, files[-1].name)
    stored = open_file(files[0]) if len(files) == 1 else _pages(files, open_file)
    return stored._replace(files=(*stored.files, *files))


def files_of(path: Path, role: str) -> list[Path]:
    if os.path.isdir(path):  # noqa: PTH112 (Path's own raises for a name that is too long)
        files = members(path)
        series = sorted({re.split(r"[-+]?\d", file.stem)[0] for file in files})
        if len(series) > 1:  # flats among the projections would pass for views
            example = path / f"{series[-1]}*{files[0].suffix}"
            raise UserError(
                f"{path} holds files named {', '.join(shown(f'{name}*') for name in series[:4])}. "
                f"Give {role} as a pattern, such as '{role}={example}'."
            )
        words = Counter(re.sub(r"[\W\d_]", "", file.stem) for file in files)
        usual = words.most_common(1)[0][0]
        if odd := [file.name for file in files if re.sub(r"[\W\d_]", "", file.stem) != usual]:
            raise UserError(
                f"In {path}, {', '.join(map(shown, odd[:4]))} are not named as the other frames "
                f"are. Move them away, or give {role} as a pattern that matches the frames alone."
            )
        return files
    matches = [] if os.path.lexists(path) else glob.glob(str(path))  # noqa: PTH207
    return in_natural_order(map(Path, matches)) or [path]


def _dataset(root: Node, key: str | None) -> Node | None:
    """The one that `key` is the path of, or else the only one with three axes."""
    if key:
        node = root.find(key)
        with (node or root).opened() as found:
            return node if isinstance(found, h5py.Dataset) else None
    names: list[str] = []
    with root.opened() as content:
        content.visit(names.append)
        volumes = [name for name in names if getattr(content[name], "ndim", 0) == 3]
    return root.find(volumes[0]) if len(volumes) == 1 else None


def _mapped(array: np.ndarray) -> Stored:
    """Mapped anew for each reading, or the pages that were read would stay in memory."""
    if not isinstance(array, np.memmap) or isinstance(array.base, np.ndarray):
        return in_memory(array)
    order: Any = "C" if array.flags.c_contiguous else "F"
    file, dtype, offset, shape = str(array.filename), array.dtype, array.offset, array.shape
    return Stored(shape, lambda key: np.memmap(file, dtype, "r", offset, shape, order)[key].copy())


def _tiff(file: Path) -> Stored:
    def take(key: Key) -> np.ndarray:
        with rasters.reading_image(file), rasters.Tiff(file, lambda _: True) as tiff:
            if (mapped := tiff.mapped()) is not None:
                return np.array(mapped.reshape(shape)[key])
            if len(key) == 2:
                return rasters.tiff_values(tiff, 0)[key]
            return _stacked(lambda i: rasters.tiff_values(tiff, i)[key[1:]], tiff.count, key[0])

    with rasters.reading_image(file), rasters.Tiff(file, lambda _: True) as tiff:
        page = rasters.tiff_values(tiff, 0).shape
        shape = page if tiff.count == 1 else (tiff.count, *page)
    if len(page) != 2:
        raise UserError(f"{file} is in colour. A scan's frames must be grey.")
    return Stored(shape, take)


def _pages(files: Sequence[Path], open_file: Callable[[Path], Stored]) -> Stored:
    """Each file is one page."""
    shape = open_file(files[0]).shape

    def page(key: Key, index: int) -> np.ndarray:
        if (stored := open_file(files[index])).shape != shape:
            raise UserError(
                f"{files[index]} has shape {stored.shape}, but {files[0].name} has {shape}. Keep "
                "only files of one kind together."
            )
        return stored.take(key[1:])

    return Stored((len(files), *shape), lambda k: _stacked(partial(page, k), len(files), k[0]))


def _stacked(
    page: Callable[[int], np.ndarray], count: int, chosen: slice | list[int]
) -> np.ndarray:
    """Copies, since a view of a few rows would keep its whole page."""
    return np.stack([page(int(index)).copy() for index in np.arange(count)[chosen]])
