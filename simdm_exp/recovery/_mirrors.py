"""Patterns in which a square of mirrors makes one pixel, as on a micromirror array."""

import logging
from typing import Any

import numpy as np

from simdm_exp.data.catalogue import dense, is_sparse
from simdm_exp.errors import UserError
from simdm_exp.recovery.inputs import as_pictures
from simdm_exp.settings import SMALLEST_SIDE

log = logging.getLogger(__name__)

SAMPLED, CHUNK = 32, 2**24  # patterns, and entries


def binned_patterns(
    matrix: Any, given: tuple[int, ...], column_major: bool, side: int
) -> tuple[np.ndarray, tuple[int, ...]]:
    """The sums over squares of the area that any pattern lights, row by row, and their shape."""
    matrix = dense(matrix, "A") if is_sparse(matrix) else matrix
    step = max(1, CHUNK // matrix.shape[1])
    parts = [slice(start, start + step) for start in range(0, matrix.shape[0], step)]
    lit = np.any([_pictures(matrix, p, given, column_major).any((0, 1)) for p in parts], 0)
    if not lit.any():
        raise UserError("A is zero everywhere, so it measures nothing. Check it.")
    rows, columns = (np.flatnonzero(lit.any(axis)) for axis in (1, 0))
    top, left = rows[0], columns[0]
    height, width = (rows[-1] + 1 - top) // side, (columns[-1] + 1 - left) // side
    if min(height, width) < SMALLEST_SIDE:
        raise UserError(
            f"bin={side} leaves {height}x{width} pixels of the patterns, and a picture needs "
            f"{SMALLEST_SIDE} a side. Lower it."
        )
    sums = []
    for part in parts:
        pictures = _pictures(matrix, part, given, column_major)
        area = pictures[..., top : top + side * height, left : left + side * width]
        squares = area.reshape(len(area), -1, height, side, width, side)
        sums.append(squares.sum((3, 5), np.result_type(area, np.float32)).reshape(len(area), -1))
    log.info(
        "The patterns are binned to %dx%d, without any margin that is never lit.", height, width
    )
    return np.concatenate(sums), (area.shape[1], int(height), int(width))


def hint_at_bin(matrix: Any, given: tuple[int, ...], column_major: bool) -> None:
    """Says so if the patterns change only at the edges of larger squares."""
    if is_sparse(matrix):
        return
    pictures = _pictures(matrix, slice(None, None, -(-len(matrix) // SAMPLED)), given, column_major)
    changes = pictures[:, :, 1:] != pictures[:, :, :-1], pictures[..., 1:] != pictures[..., :-1]
    edges = [np.flatnonzero(changes[0].any((0, 1, 3))), np.flatnonzero(changes[1].any((0, 1, 2)))]
    side = int(np.gcd.reduce(np.concatenate([np.diff(found) for found in edges])))
    if side > 1 and min(map(len, edges)) >= SMALLEST_SIDE - 1:
        log.info(
            "The patterns are of %dx%d squares. If each is one pixel, add bin=%d.", *[side] * 3
        )


def _pictures(matrix: Any, rows: slice, given: tuple[int, ...], column_major: bool) -> np.ndarray:
    return as_pictures(dense(matrix[rows], "A"), given, column_major)
