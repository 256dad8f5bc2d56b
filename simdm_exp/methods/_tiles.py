"""Where the tiles lie, and how much each counts at every pixel."""

import itertools
import math
from typing import NamedTuple

import numpy as np

LEAST_OVERLAP = 24  # pixels: about as far as the denoiser feels an edge


class Tile(NamedTuple):
    rows: slice
    columns: slice
    down: np.ndarray
    across: np.ndarray

    @property
    def window(self) -> tuple[slice, slice, slice]:
        """Its part of (channels, height, width)."""
        return slice(None), self.rows, self.columns

    @property
    def weights(self) -> np.ndarray:
        """(height, width). Over all tiles they sum to 1 at every pixel."""
        return np.outer(self.down, self.across)


def overlap_for(kernel: int) -> int:
    """Within half a kernel of its edge, a tile lacks some of the readings that saw a pixel."""
    return kernel - 1 + LEAST_OVERLAP


def smallest_side(kernel: tuple[int, int]) -> int:
    return 2 * overlap_for(max(kernel))


def lay_out(frame: tuple[int, int], kernel: tuple[int, int], side: int) -> list[Tile]:
    """The fewest tiles of one size, at most `side` a side, in reading order."""
    down, across = (_spans(*sizes, side) for sizes in zip(frame, kernel, strict=True))
    return [
        Tile(rows, columns, a, b) for (rows, a), (columns, b) in itertools.product(down, across)
    ]


def _spans(length: int, kernel: int, side: int) -> list[tuple[slice, np.ndarray]]:
    overlap = overlap_for(kernel)
    count = 1 if length <= side else math.ceil((length - overlap) / (side - overlap))
    size = math.ceil((length + (count - 1) * overlap) / count)
    starts = np.linspace(0, length - size, count).round().astype(int).tolist()
    # A raised cosine over the middle of each overlap: its outer parts are near some tile's edge.
    skirt, pixels = kernel // 4, np.arange(length) + 0.5
    ramps = [
        np.sin(np.pi / 2 * np.interp(pixels, [later + skirt, earlier + size - skirt], [0, 1])) ** 2
        for earlier, later in itertools.pairwise(starts)
    ]
    risen = np.array([np.ones(length), *ramps, np.zeros(length)], np.float32)
    return [
        (slice(start, start + size), weights[start : start + size])
        for start, weights in zip(starts, risen[:-1] - risen[1:], strict=True)
    ]
