"""Bringing the user's A, y and shape into the form that the methods take."""

import logging
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse
import torch
from torch import Tensor

from simdm_exp.data.arrays import is_table, pick_columns, read_array, read_ways
from simdm_exp.data.catalogue import dense, is_sparse
from simdm_exp.data.formats import FRAMES, format_of
from simdm_exp.data.room import require_room
from simdm_exp.data.tables.ways import Interpretation, settled
from simdm_exp.errors import UserError
from simdm_exp.files import user_path
from simdm_exp.recovery._log_relay import Attempt
from simdm_exp.recovery.missing import unmasked, with_gaps
from simdm_exp.recovery.options import Options
from simdm_exp.recovery.stacks import flatten_stack
from simdm_exp.settings import LARGEST_SIDE, SMALLEST_SIDE, Shape

log = logging.getLogger(__name__)

FEWEST_MEASUREMENTS = 8


def image_layout(given: Sequence[int], column_major: bool) -> tuple[Shape, Tensor | None]:
    """(channels, height, width), and the pixel that each column of A multiplies, if reordered."""
    sizes = [*given] if len(given) != 2 else [1, *given]
    interleaved = len(sizes) == 3 and sizes[0] not in (1, 3) and sizes[2] in (1, 3)
    sizes = [sizes[2], *sizes[:2]] if interleaved else sizes
    if len(sizes) != 3 or sizes[0] not in (1, 3):
        raise UserError(f"shape={[*given]} is not an image's. Use 3xHxW, HxWx3 or HxW.")
    if min(sizes[1:]) < SMALLEST_SIDE or max(sizes[1:]) > LARGEST_SIDE:
        raise UserError(
            f"shape={[*given]} is out of range. Sides must be {SMALLEST_SIDE} to {LARGEST_SIDE}."
        )
    shape = (sizes[0], sizes[1], sizes[2])
    if not (column_major or interleaved):
        return shape, None
    # MATLAB's x(:) runs down the columns of each colour plane, however the shape is written.
    pixels = torch.arange(math.prod(shape)).view(shape)
    return shape, (pixels.mT if column_major else pixels.permute(1, 2, 0)).flatten()


def as_pictures(rows: np.ndarray, given: Sequence[int], column_major: bool) -> np.ndarray:
    """(count, channels, height, width), from rows that are laid out as the columns of A."""
    shape, order = image_layout(given, column_major)
    return (rows if order is None else rows[..., order.argsort().numpy()]).reshape(-1, *shape)


def load_matrix(source: Any, options: Options, readings: Any = None) -> tuple[Any, tuple[int, ...]]:
    """A as an (m, n) array or sparse matrix, and the `shape` that its columns are laid out in.

    `readings`, the source of y, is read only if a stack's patterns could lie along either end.
    """
    image = None if options.shape is None else image_layout(options.shape, False)[0]
    file = user_path(source) if isinstance(source, str | Path) else None
    if file:
        n = math.prod(image) if image else 0
        source = read_array(file, "A", options.matrix_key, options.decimal, n, keep_sparse=True)
    matrix, shape = _numbers(source, "A", "biufc"), options.shape
    if matrix.ndim > 2 and not is_sparse(matrix):
        paged = file is not None and (file.is_dir() or format_of(file) in FRAMES)

        def fits(m: int) -> bool:
            tried = readings is not None and Attempt(lambda: load_readings(readings, m, options))
            return bool(tried and tried.value is not None)

        matlab = file is not None and file.suffix.lower() == ".mat"
        matrix, shape = flatten_stack(matrix, image, options.column_major, fits, matlab, paged)
    if shape is None:
        raise UserError(f"shape is required. Add shape=... to the command{_hint(matrix)}.")
    return _require_matrix(matrix, image_layout(shape, False)[0]), shape


def load_readings(source: Any, m: int, options: Options) -> Tensor:
    """y as (batch, m) in float64, with NaN where a reading is missing."""
    if isinstance(source, str | Path):
        file, columns = user_path(source), options.y_column
        y = read_array(file, "y", options.y_key, options.decimal, m, columns, keep_sparse=True)
    else:
        y = pick_columns(_numbers(source, "y"), options.y_column, "y")
    return torch.from_numpy(with_gaps(_vectors(y, m, options.column_major), options.missing))


def load_ways(source: Any, options: Options) -> list[Interpretation]:
    """The ways to read y without knowing its length, if it is a table."""
    if not (isinstance(source, str | Path) and is_table(file := user_path(source))):
        return []
    return read_ways(file, "y", options.y_key, options.decimal, 0, options.y_column)


def load_numbers(source: Any, role: str, options: Options, kinds: str = "biuf") -> np.ndarray:
    """A whole array from a file or from memory, in the shape that it has.

    Only y, dark and flat may have missing values, which are NaN.
    """
    if role == "y" and (ways := load_ways(source, options)):
        return table_numbers(ways, source, options)
    columns = options.y_column if role == "y" else None
    if isinstance(source, str | Path):
        key = getattr(options, f"{role}_key")
        source = read_array(user_path(source), role, key, options.decimal, 0, columns)
    elif columns is not None:
        source = pick_columns(source, columns, role)
    return _whole_array(source, role, options, kinds)


def table_numbers(ways: list[Interpretation], source: Any, options: Options) -> np.ndarray:
    """`load_numbers` for y, from what `load_ways` gave."""
    values = settled(ways, math.prod(options.shape or [0]), user_path(source))
    return _whole_array(values, "y", options, "biuf")


def _whole_array(source: Any, role: str, options: Options, kinds: str) -> np.ndarray:
    array = np.asarray(dense(_numbers(source, role, kinds), role))
    if not array.size:
        raise UserError(f"{role} holds 0 values. It must hold real numbers.")
    if role == "y" or (role in ("dark", "flat") and np.isfinite(array).any()):
        return with_gaps(array, options.missing if role == "y" else None)
    if len(bad := np.argwhere(~np.isfinite(array))):
        place = ", ".join(str(index + 1) for index in bad[0])
        raise UserError(
            f"{role} has a NaN or an infinity at {place} (counting from 1). Correct it."
        )
    return array


def _hint(matrix: Any) -> str:
    n = matrix.shape[-1] if matrix.ndim else 0
    for channels, prefix in ((1, ""), (3, "3x")):
        side = math.isqrt(n // channels)
        if side >= SMALLEST_SIDE and channels * side**2 == n:
            return f"; A's {n} columns would fit shape={prefix}{side}x{side}"
    return ""


def _require_matrix(array: Any, shape: Shape) -> Any:
    n = math.prod(shape)
    if array.ndim != 2:
        raise UserError(f"A has shape {tuple(array.shape)}. It must be a matrix of m rows by {n}.")
    rows, columns = array.shape
    if columns != n:
        remedy = "Transpose A." if rows == n else "Check shape."
        raise UserError(f"A has {columns} columns, but a {shape} image has {n} values. {remedy}")
    if rows < FEWEST_MEASUREMENTS:
        raise UserError(f"A has {rows} rows. At least {FEWEST_MEASUREMENTS} are needed.")
    return array


def _vectors(y: Any, m: int, column_major: bool) -> np.ndarray:
    """From a vector, one vector per row or per column, an image, or a stack of images."""
    array = _numbers(y, "y")
    sizes = [size for size in array.shape if size != 1]
    is_table, total = len(sizes) <= 2 and m in sizes, math.prod(sizes)
    is_stack = len(sizes) > 2 and total in (m * sizes[0], m * sizes[-1])
    if not total or not (is_table or is_stack or total == m):
        hint = f" If y is of a matrix's first rows, add rows=:{total}."
        raise UserError(
            f"y has shape {tuple(array.shape)}, but A has {m} rows. Give {m} values per image."
            + hint * (len(sizes) == 1 and total < m)
        )
    require_room(16 * total, "y")
    values = np.array(dense(array, "y"), float).reshape(sizes)
    if total == m:
        values = values[None]
    elif total != m * sizes[0]:
        values = np.moveaxis(values, -1, 0)
    if values.ndim > 2:
        size, way = "x".join(map(str, values.shape[1:])), "column" if column_major else "row"
        log.info("y is taken as %d of %s, read %s by %s.", len(values), size, way, way)
    flat = values.reshape(len(values), m, order="F" if column_major else "C")
    return np.ascontiguousarray(flat)


def _numbers(value: Any, name: str, kinds: str = "biuf") -> Any:
    array: Any = value
    if isinstance(value, Tensor):
        allowed = "c" in kinds or not value.is_complex()
    else:
        try:
            array = value if scipy.sparse.issparse(value) else np.asarray(unmasked(value))
        except ValueError as error:
            raise UserError(f"{name} has rows of different lengths. Give a whole array.") from error
        array = value if isinstance(value, np.memmap) else array
        allowed = array.dtype.kind in kinds
    if not allowed:
        wanted = "numbers" if "c" in kinds else "real numbers"
        raise UserError(f"{name} holds {array.dtype} values. It must hold {wanted}.")
    return array
