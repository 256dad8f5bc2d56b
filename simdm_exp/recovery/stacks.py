"""A stack of pattern images as the rows of a matrix."""

import logging
import math
import tempfile
from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from torch import Tensor

from simdm_exp.errors import UserError
from simdm_exp.hardware import free_memory
from simdm_exp.recovery._axes import arrangements, preferred
from simdm_exp.settings import LARGEST_SIDE, SMALLEST_SIDE, Shape

log = logging.getLogger(__name__)

LAYOUTS = ("NHW", "HWN", "NCHW", "NHWC", "CHWN", "HWCN")
COPIED_SHARE = 0.25  # of free memory; a larger stack is reordered into a temporary file
BLOCK_BYTES = 2**26


def flatten_stack(
    stack: Any,
    image: Shape | None,
    column_major: bool,
    fits: Callable[[int], bool],
    matlab: bool,
    paged: bool,
) -> tuple[Any, tuple[int, ...]]:
    """(m, n), and the shape of its columns.

    `fits` says whether y has a given number of values. `paged` stacks come from image files, whose
    pages are the patterns unless y says otherwise. MATLAB's custom is to count them last.
    """
    ways = {
        layout: way
        for layout, way in arrangements(stack, LAYOUTS).items()
        if max(way.shape[2:]) <= LARGEST_SIDE and image in (None, tuple(way.shape[1:]))
    }
    if not ways:
        sides = f"{SMALLEST_SIDE} to {LARGEST_SIDE} a side"
        wanted = f"{image} images" if image else f"images of {sides}"
        raise UserError(
            f"A has shape {tuple(stack.shape)}, which is no stack of {wanted}. "
            "Give (m,H,W) or (H,W,m); a stack needs no shape=."
        )
    best = preferred(
        ways,
        lambda layout: fits(len(ways[layout])),
        lambda layout: paged and layout[0] == "N",
        lambda layout: ways[layout].shape[2] == ways[layout].shape[3],
    )
    layout, patterns = [*best.items()][-1 if matlab or column_major else 0]
    if len(best) > 1:
        log.warning(
            "A's shape %s can be read both ways. Its %s axis is taken to count the patterns.",
            *(tuple(stack.shape), "first" if layout[0] == "N" else "last"),
        )
    stored = patterns.swapaxes(1, 2).swapaxes(2, 3) if "WC" in layout else patterns
    shape = tuple(side for side in stored.shape[1:] if side > 1)
    return _rows(patterns.swapaxes(2, 3) if column_major else stored), shape


def _rows(patterns: Any) -> Any:
    """A view if the storage order allows it, and otherwise a copy that need not fit in memory."""
    shape = len(patterns), math.prod(patterns.shape[1:])
    if (
        isinstance(patterns, Tensor)
        or np.may_share_memory(patterns[:1].reshape(-1, shape[1]), patterns)
        or patterns.nbytes < COPIED_SHARE * free_memory(torch.device("cpu"))
    ):
        return patterns.reshape(shape)
    with tempfile.TemporaryFile() as file:
        step = max(1, BLOCK_BYTES // patterns[0].nbytes)
        for start in range(0, len(patterns), step):
            file.write(patterns[start : start + step].tobytes())
        file.flush()
        return np.memmap(file, patterns.dtype, "r", shape=shape)
