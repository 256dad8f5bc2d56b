"""Bringing the user's A, y and shape into the form that the methods take."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse
import torch
from torch import Tensor

from simdm_exp.data.arrays import read_array
from simdm_exp.errors import UserError
from simdm_exp.recovery.options import Options
from simdm_exp.settings import LARGEST_SIDE, SMALLEST_SIDE, Shape

FEWEST_MEASUREMENTS = 8


def image_layout(given: Sequence[int], column_major: bool) -> tuple[Shape, Tensor | None]:
    """(channels, height, width), and the pixel that each column of A multiplies, if reordered."""
    sizes = [*given] if len(given) != 2 else [1, *given]
    interleaved = len(sizes) == 3 and sizes[0] not in (1, 3) and sizes[2] in (1, 3)
    sizes = [sizes[2], *sizes[:2]] if interleaved else sizes
    if len(sizes) != 3 or sizes[0] not in (1, 3):
        raise UserError(f"shape={[*given]} is not an image's. Use [3,H,W], [H,W,3] or [H,W].")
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


def as_matrix(matrix: Any, shape: Shape) -> np.ndarray | Tensor:
    array, n = _numbers(matrix, "A"), math.prod(shape)
    if array.ndim != 2:
        raise UserError(f"A has shape {tuple(array.shape)}. It must be a matrix of m rows by {n}.")
    if array.shape[1] != n:
        remedy = "Transpose A." if array.shape[0] == n else "Check shape."
        raise UserError(
            f"A has {array.shape[1]} columns, but a {shape} image has {n} values. {remedy}"
        )
    if len(array) < FEWEST_MEASUREMENTS:
        raise UserError(f"A has {len(array)} rows. At least {FEWEST_MEASUREMENTS} are needed.")
    return array


def as_measurements(y: Any, m: int) -> Tensor:
    """(batch, m) in float64, from a vector, or from one vector per row or per column."""
    array = _numbers(y, "y")
    values = (
        array.detach().cpu().double()
        if isinstance(array, Tensor)
        else torch.tensor(np.array(array, float))
    )
    table = torch.atleast_2d(values.squeeze())
    if table.ndim != 2 or m not in table.shape or not table.numel():
        raise UserError(
            f"y has shape {tuple(values.shape)}, but A has {m} rows. Give {m} values per image."
        )
    table = (table if table.shape[1] == m else table.T).contiguous()
    if not table.isfinite().all():
        image, position = (~table.isfinite()).nonzero()[0].tolist()
        raise UserError(
            f"y number {image} has a NaN or an infinity at value {position + 1} (counting from 1). "
            "Correct it, or drop that row from A and y."
        )
    if len(constant := (table.amin(1) == table.amax(1)).nonzero()):
        raise UserError(
            f"y number {int(constant[0])} is constant, so it says nothing about the image. "
            "Check the sensor's threshold and range."
        )
    return table


def _numbers(value: Any, name: str) -> np.ndarray | Tensor:
    array: Any
    if isinstance(value, Tensor):
        real, array = not value.is_complex(), value.to_dense()
    else:
        try:
            array = value.toarray() if scipy.sparse.issparse(value) else np.asarray(value)
        except ValueError as error:
            raise UserError(f"{name} has rows of different lengths. Give a whole array.") from error
        real = array.dtype.kind in "biuf"
    if not real:
        raise UserError(f"{name} holds {array.dtype} values. It must hold real numbers.")
    return array


def load_matrix(source: Any, options: Options, readings: Any = None) -> tuple[Any, tuple[int, ...]]:
    """A as an (m, n) array or sparse matrix, and the `shape` that its columns are laid out in."""
    if isinstance(source, str | Path):
        source = read_array(Path(source).expanduser(), "A", options.matrix_key, options.decimal)
    if options.shape is None:
        raise UserError("shape is required. Add shape=... to the command.")
    return as_matrix(source, image_layout(options.shape, False)[0]), options.shape


def load_readings(source: Any, m: int, options: Options) -> Tensor:
    """y as (batch, m) in float64."""
    if isinstance(source, str | Path):
        source = read_array(Path(source).expanduser(), "y", options.y_key, options.decimal, m)
    return as_measurements(source, m)
