"""Finding the cell that the axis of rotation falls on, from line integrals."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d

from simdm_exp.recovery.scans.shadow import Shadow
from simdm_exp.sensing.instruments.ct.beam import Beam

MOST_VIEWS = 48  # that are compared with their opposites
FIRST_CANDIDATES = 128
LEAST_OVERLAP = 0.04  # of the detector, on each side of the axis
FINEST_BLUR = 1.5  # cells
WORST_MATCH = 0.25  # of the rays' variance, that opposite rays may leave unexplained
MISSTATED = np.radians(1)
REACHES = (1.05, 2.05, 3.05)  # steps by which views are extrapolated to meet their opposites
FARTHEST = np.radians(10)  # of all but the first of those
LEAST_AIR = 8  # cells on each side, from which a view's background is measured


class Axis(NamedTuple):
    cell: float
    doubt: float  # its standard error, roughly


def find_axis(sinogram: np.ndarray, beam: Beam, shadow: Shadow) -> Axis | None:
    """Two estimates, each weighted by its precision. The sinogram has no gaps.

    Files often misstate the last angle by a step, so what that would change counts as doubt.
    """
    stretch = 1 + min(beam.step, MISSTATED) / np.ptp(beam.angles)
    stretched, found = replace(beam, angles=beam.angles * stretch), []
    for estimate in (by_opposites, partial(by_moments, shadow=shadow)):
        if axis := estimate(sinogram, beam):
            change = (estimate(sinogram, stretched) or axis).cell - axis.cell
            found.append(Axis(axis.cell, float(np.hypot(axis.doubt, change))))
    if not found:
        return None
    weights = np.array([max(axis.doubt, 1e-4) ** -2 for axis in found])
    return Axis(float(np.average([a.cell for a in found], weights=weights)), weights.sum() ** -0.5)


def views_with_opposites(beam: Beam) -> tuple[np.ndarray, float]:
    """Those within the shortest reach that has any, and that reach."""
    beam = replace(beam, centre=(beam.cells - 1) / 2)
    theta, s = beam.rays()
    for reach in REACHES:
        mirrored = beam.read(np.zeros(theta.shape), theta[:, ::8] + np.pi, -s[::8], reach)
        views = np.flatnonzero(np.isfinite(mirrored).mean(1) > 0.25)
        if len(views) or (reach + 1) * beam.step > FARTHEST:
            break
    return views, reach


def by_opposites(sinogram: np.ndarray, beam: Beam) -> Axis | None:
    """A ray reads the same from both ends. Half a turn has such rays at its two ends only."""
    views, reach = views_with_opposites(beam)
    if not len(views):
        return None
    views = views[:: -(-len(views) // MOST_VIEWS)]

    def mismatch(smooth: np.ndarray, centre: float, stride: int) -> tuple[float, int]:
        trial, cells = replace(beam, centre=centre), np.arange(0, beam.cells, stride)
        s = trial.offsets(cells)
        theta = beam.angles[views, None] - trial.tilts(s)
        opposite = trial.read(smooth, theta + np.pi, -s, reach)
        seen = np.isfinite(opposite)
        own, opposite = smooth[views][:, cells][seen], opposite[seen]
        if len(own) < 4 or not (spread := own.var() + opposite.var()):
            return 1.0, 1
        return float(np.var(own - opposite) / spread), len(own)

    edge = max(LEAST_OVERLAP * beam.cells, 3)
    low, high, step = edge, beam.cells - 1 - edge, beam.cells / FIRST_CANDIDATES
    while True:
        step = max(round(2 * step), 1) / 2  # on whole and half cells, cells face cells
        smooth = gaussian_filter1d(sinogram, max(step, FINEST_BLUR), mode="nearest")
        trials = np.arange(np.ceil(2 * low) / 2, high + 0.01, step)
        costs, counts = np.array([mismatch(smooth, c, max(int(step), 1)) for c in trials]).T
        best = int(costs.argmin())
        if step == 0.5:
            break
        low, high = max(trials[best] - 2 * step, edge), min(trials[best] + 2 * step, high)
        step /= 4
    if not 0 < best < len(trials) - 1 or costs[best] > WORST_MATCH:
        return None
    before, least, after = costs[best - 1 : best + 2]
    bend = before - 2 * least + after
    shift = (before - after) / (2 * bend)
    least = max(least - bend * shift**2 / 2, 0)
    independent = counts[best] / (16 * FINEST_BLUR)
    return Axis(trials[best] + step * shift, step * (2 * least / bend / independent) ** 0.5)


def by_moments(sinogram: np.ndarray, beam: Beam, shadow: Shadow) -> Axis | None:
    """A view's centre of mass is axis + a cos(angle) + b sin(angle), if it sees the whole sample.

    That holds for parallel rays, so a fan is sorted into those, about each estimate in turn.
    """
    if any(shadow.cut_off) or shadow.empty:
        return None
    cells = np.arange(beam.cells)
    sides = cells[: shadow.first], cells[shadow.last + 1 :]
    if min(map(len, sides)) >= LEAST_AIR:  # the beam drifts, and air far out has much leverage
        left, right = (sinogram[:, side].mean(1, keepdims=True) for side in sides)
        share = (cells - sides[0].mean()) / (sides[1].mean() - sides[0].mean())
        sinogram = sinogram - left - share * (right - left)
    air = (cells < shadow.first) | (cells > shadow.last)
    sinogram, centre = sinogram * ~air, (shadow.first + shadow.last) / 2
    for _ in range(1 if beam.source is None else 4):
        s = cells - centre
        views = replace(beam, centre=centre).read(sinogram, beam.angles[:, None], s)
        views = np.where(air, np.nan_to_num(views), views)
        whole = views.sum(1) > 0
        angles, middles = beam.angles[whole], views[whole] @ s / views[whole].sum(1)
        basis = np.stack([np.ones(len(angles)), np.cos(angles), np.sin(angles)], axis=1)
        if len(angles) < 5 or np.linalg.matrix_rank(basis) < 3:
            return None
        solver = np.linalg.pinv(basis)
        centre += float(solver[0] @ middles)
    residuals = middles - basis @ solver @ middles
    # A bent link or a moving sample leaves slow residuals, which more views do not average away.
    run = max(len(angles) // 8, 1)
    slow = np.convolve(residuals[np.argsort(angles)], np.ones(run), "valid")
    spread = max(np.sqrt(np.mean(slow**2) * 8 / run), residuals.std())
    return Axis(centre, float(np.linalg.norm(solver[0]) * spread))
