"""Where the rays of a CT scan run. Lengths are in pixels: a cell's width at the axis."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

TURN = 2 * np.pi
SAME_ANGLE = 1e-5
WIDEST_STEP = 2.5  # in usual steps. Beyond it, two views border on a missing wedge.


@dataclass(frozen=True, eq=False)
class Beam:
    """x runs right and y up from the axis. A ray is the line x cos(theta) + y sin(theta) = s.

    At angle b, a parallel beam's cell j has theta = b and s = j - centre. A fan's flat detector
    has tan(g) = (j - centre) / source, theta = b - g and s = source sin(g).
    """

    angles: np.ndarray  # (views,), in radians and in any order
    cells: int
    centre: float  # the cell that the axis falls on, from 0
    source: float | None = None  # a fan's distance from the axis

    def binned(self, side: int) -> Self:
        """Cells that fill no whole bin are dropped at the end."""
        centre, source = (self.centre + 0.5) / side - 0.5, self.source and self.source / side
        return replace(self, cells=self.cells // side, centre=centre, source=source)

    def offsets(self, cells: np.ndarray) -> np.ndarray:
        """The s of these cells."""
        along = cells - self.centre
        return along if self.source is None else along / np.hypot(1, along / self.source)

    def tilts(self, offsets: np.ndarray) -> np.ndarray:
        """The g of these s."""
        return np.arcsin(np.clip(offsets / (self.source or np.inf), -1, 1))

    def rays(self) -> tuple[np.ndarray, np.ndarray]:
        """theta (views, cells) and s (cells,)."""
        offsets = self.offsets(np.arange(self.cells))
        return self.angles[:, None] - self.tilts(offsets), offsets

    @cached_property
    def _circle(self) -> tuple[np.ndarray, np.ndarray]:
        """The distinct angles in order over three turns, and the view at each."""
        turned = np.round(self.angles / SAME_ANGLE).astype(int) % round(TURN / SAME_ANGLE)
        views = np.unique(turned, return_index=True)[1]
        views = views[np.argsort(self.angles[views] % TURN)]
        angles = self.angles[views] % TURN
        return np.concatenate([angles - TURN, angles, angles + TURN]), np.tile(views, 3)

    @cached_property
    def step(self) -> float:
        """The usual angle from one view to the next."""
        angles = self._circle[0]
        return float(np.quantile(np.diff(angles[: len(angles) // 3 + 1]), 0.5, method="lower"))

    def read(
        self, sinogram: np.ndarray, theta: np.ndarray, s: np.ndarray, reach: float = 0.0
    ) -> np.ndarray:
        """The sinogram along those rays by linear interpolation, or NaN if it has none near them.

        Into a missing wedge it is extrapolated, for `reach` steps.
        """
        tilts = self.tilts(s)
        cell = self.centre + (s if self.source is None else s / np.cos(tilts))
        left = np.clip(np.floor(cell), 0, self.cells - 2).astype(int)
        (angles, views), angle = self._circle, (theta + tilts) % TURN
        before = np.searchsorted(angles, angle, side="right") - 1
        past, short = angle - angles[before], angles[before + 1] - angle
        in_wedge = past + short > WIDEST_STEP * self.step
        before = before + in_wedge * np.where(past < short, -1, 1)
        share = (angle - angles[before]) / (angles[before + 1] - angles[before])
        first, second = (
            sinogram[view, left] * (left + 1 - cell) + sinogram[view, left + 1] * (cell - left)
            for view in (views[before], views[before + 1])
        )
        unseen = in_wedge & (np.minimum(past, short) > reach * self.step + SAME_ANGLE)
        unseen |= np.abs(cell - (self.cells - 1) / 2) > self.cells / 2
        return np.where(unseen, np.nan, first + share * (second - first))
