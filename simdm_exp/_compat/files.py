"""Readers and reports of whole arrays, where simdm now keeps sparse ones and works in streams."""

import math
from pathlib import Path
from typing import Any

import numpy as np
import torch
from matplotlib.figure import Figure
from torch import Tensor

from simdm_exp.data.catalogue import is_sparse
from simdm_exp.data.rasters import read_pages
from simdm_exp.data.room import require_room
from simdm_exp.errors import UserError
from simdm_exp.recovery.figures import Gallery
from simdm_exp.recovery.inputs import _numbers, _require_matrix, _vectors
from simdm_exp.recovery.result import Recovery
from simdm_exp.recovery.summary import Tally
from simdm_exp.settings import Shape


def stored_pages(file: Path) -> np.ndarray:
    """(pages, H, W) or (pages, H, W, 3), unscaled. Grey that was saved as colour is grey again."""
    return read_pages(file).levelled()


def as_matrix(matrix: Any, shape: Shape) -> np.ndarray | Tensor:
    """A real matrix, made dense."""
    array = _require_matrix(_numbers(matrix, "A"), shape)
    if not is_sparse(array):
        return array
    require_room(8 * math.prod(array.shape), "A")
    return array.to_dense() if isinstance(array, Tensor) else array.toarray()


def as_measurements(y: Any, m: int) -> Tensor:
    """(batch, m) in float64, with no gap and no constant vector among them."""
    table = torch.from_numpy(_vectors(y, m, column_major=False))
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


def plot_report(recovery: Recovery) -> Figure:
    return Gallery().add(recovery).report()


def terminal_lines(recovery: Recovery) -> list[str]:
    return Tally().add(recovery).lines()
