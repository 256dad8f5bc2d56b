"""A scan's readings, slice by slice: corrected by flats and darks, and binned."""

import warnings

import numpy as np

from simdm_exp.data.scans.stack import Recording
from simdm_exp.recovery._flat_field import FlatField
from simdm_exp.recovery.missing import with_gaps
from simdm_exp.recovery.options import Options

BAND = 16  # rows that are read together, since a compressed frame must be unpacked whole


class Sinograms:
    """Each is (views, cells), with NaN for a missing reading."""

    def __init__(self, recording: Recording, views: np.ndarray, options: Options) -> None:
        self.recording, self.views, self.missing = recording, views, options.missing
        self.rows: list[int] = []
        self.raw: list[np.ndarray | None] = []

    def at(self, row: int, following: np.ndarray) -> np.ndarray:
        """If it must be read, the `following` rows are read with it."""
        if row not in self.rows:
            self._read(sorted({row, *following[: BAND - 1].tolist()}))
        index = self.rows.index(row)
        counts, flats, darks = (None if a is None else a[index % len(a)] for a in self.raw)
        assert counts is not None
        counts = with_gaps(np.array(counts[self.views], float), self.missing)
        return FlatField.of(darks, flats)(counts)

    def _read(self, rows: list[int]) -> None:
        self.rows, self.raw = [], []
        stacks = self.recording.projections, self.recording.flats, self.recording.darks
        self.raw = [None if stack is None else stack.read(rows) for stack in stacks]
        self.rows = rows


def binned(sinogram: np.ndarray, side: int) -> np.ndarray:
    cells = sinogram[:, : sinogram.shape[1] // side * side].reshape(len(sinogram), -1, side)
    with warnings.catch_warnings(action="ignore"):
        return np.nanmean(cells, axis=2)
