"""A stack of pattern images as the rows of a matrix."""

import logging
import math
import tempfile
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from simdm_exp.errors import UserError
from simdm_exp.hardware import free_memory
from simdm_exp.settings import LARGEST_SIDE, SMALLEST_SIDE, Shape

log = logging.getLogger(__name__)

COPIED_SHARE = 0.25  # of free memory; a larger stack is reordered into a temporary file
BLOCK_BYTES = 2**26


class Reading(NamedTuple):
    """One way to take a stack's axes."""

    patterns: Any  # (m, channels, height, width), as a view
    interleaved: bool
    last: bool  # whether the last axis counts the patterns

    @property
    def shape(self) -> tuple[int, ...]:
        channels, height, width = self.patterns.shape[1:]
        if channels == 1:
            return height, width
        return (height, width, channels) if self.interleaved else (channels, height, width)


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
    ways = _readings(stack)
    if image is not None:
        ways = [way for way in ways if tuple(way.patterns.shape[1:]) == image]
    if not ways:
        wanted = (
            f"{image} images" if image else f"images of {SMALLEST_SIDE} to {LARGEST_SIDE} a side"
        )
        raise UserError(
            f"A has shape {tuple(stack.shape)}, which is no stack of {wanted}. "
            "Give (m,H,W) or (H,W,m); a stack needs no shape=."
        )
    tests: Sequence[Callable[[Reading], bool]] = (
        lambda way: fits(len(way.patterns)),
        lambda way: paged and not way.last,
        lambda way: way.patterns.shape[2] == way.patterns.shape[3],
    )
    for test in tests:
        if len(ways) > 1:
            ways = [way for way in ways if test(way)] or ways
    way = ways[-1 if matlab or column_major else 0]
    if len(ways) > 1:
        log.warning(
            "A's shape %s can be read both ways. Its %s axis is taken to count the patterns.",
            *(tuple(stack.shape), "last" if way.last else "first"),
        )
    if column_major:
        return _rows(way.patterns.swapaxes(2, 3)), way.shape
    return _rows(_move(way.patterns, 1, 3) if way.interleaved else way.patterns), way.shape


def _move(array: Any, source: int, destination: int) -> Any:
    return (torch if isinstance(array, Tensor) else np).moveaxis(array, source, destination)


def _readings(stack: Any) -> list[Reading]:
    ways = []
    for last in (False, True):
        patterns = _move(stack, -1, 0) if last else stack
        if patterns.ndim == 3:
            ways.append(Reading(patterns[:, None], False, last))
        elif patterns.ndim == 4:
            ways += [Reading(patterns, False, last), Reading(_move(patterns, 3, 1), True, last)]
    return [
        way
        for way in ways
        if way.patterns.shape[1] in (1, 3)
        and all(SMALLEST_SIDE <= side <= LARGEST_SIDE for side in way.patterns.shape[2:])
    ]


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
