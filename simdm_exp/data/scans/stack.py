"""A scan's frames, of which only the rows that are asked for are read."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

Key = tuple[slice | list[int], ...]  # for each axis; at most one is a list, and that rises


class Stored(NamedTuple):
    """An array that stays where it is."""

    shape: tuple[int, ...]
    take: Callable[[Key], np.ndarray]
    files: tuple[Path, ...] = ()  # those that a link or a pattern may have led to


def in_memory(array: np.ndarray) -> Stored:
    return Stored(array.shape, array.__getitem__)


@dataclass(frozen=True)
class Stack:
    stored: Stored
    axes: Sequence[str]  # of those, in their stored order: "frame", "row" and "cell"
    frames: np.ndarray | None = None  # those that belong to it, in rising order
    flipped: frozenset[str] = frozenset()  # the axes that are stored in reverse

    def size(self, axis: str) -> int:
        if axis == "frame" and self.frames is not None:
            return len(self.frames)
        return self.stored.shape[self.axes.index(axis)] if axis in self.axes else 1

    def own(self, values: np.ndarray) -> np.ndarray:
        """Those of its frames, if there is a value for every frame that is stored with them."""
        every = (
            self.frames is not None and len(values) == self.stored.shape[self.axes.index("frame")]
        )
        return values[self.frames] if every else values

    def read(self, rows: list[int]) -> np.ndarray:
        """(rows, frames, cells), for rows in rising order. An axis that it lacks has length 1."""
        if "row" in self.flipped:
            rows = [self.size("row") - 1 - row for row in reversed(rows)]
        together = rows[-1] - rows[0] + 1 == len(rows)
        chosen: Any = slice(rows[0], rows[-1] + 1) if together else rows
        order = ("row", "frame", "cell")
        names = [*self.axes, *(axis for axis in order if axis not in self.axes)]
        parts = []
        for run in self._runs():
            key = {"row": chosen, "frame": run, "cell": slice(None)}
            part = self.stored.take(tuple(key[axis] for axis in self.axes))
            part = part.reshape(part.shape + (1,) * (3 - part.ndim))
            parts.append(part.transpose([names.index(axis) for axis in order]))
        reversed_axes = tuple(order.index(axis) for axis in self.flipped)
        return np.flip(np.concatenate(parts, axis=1), reversed_axes)

    def _runs(self) -> list[slice]:
        if self.frames is None:
            return [slice(None)]
        runs = np.split(self.frames, np.flatnonzero(np.diff(self.frames) > 1) + 1)
        return [slice(int(run[0]), int(run[-1]) + 1) for run in runs]


FRAMES, SINOGRAMS = ("frame", "row", "cell"), ("row", "frame", "cell")


@dataclass(frozen=True)
class Recording:
    """What a scan's file says of itself."""

    projections: Stack
    flats: Stack | None = None
    darks: Stack | None = None
    angles: np.ndarray | None = None
    angle_unit: str = ""  # as the file spells it
    cell_size: float | None = None
    length_unit: str = ""
    source_to_axis: float | None = None
    source_to_detector: float | None = None
