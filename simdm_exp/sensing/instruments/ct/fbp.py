"""Filtered back-projection, for any beam."""

import math

import numpy as np
import scipy
import torch

from simdm_exp.sensing.instruments.ct.beam import WIDEST_STEP, Beam
from simdm_exp.sensing.instruments.ct.projections import ParallelProjections


def filtered_back_projection(sinogram: np.ndarray, beam: Beam, side: int) -> np.ndarray:
    """(side, side) from (views, cells) line integrals, in which NaN marks a missing one.

    A fan is first sorted into parallel rays. A ray that was not measured is taken from the
    opposite side if it can be; beyond the detector, each view fades out.
    """
    sinogram = filled(sinogram)
    reach = max(side / math.sqrt(2), np.abs(beam.rays()[1]).max()) + 1
    first = math.floor(beam.centre - reach)  # so that a parallel beam's cells keep their places
    wide = Beam(beam.angles, math.ceil(2 * reach) + 2, beam.centre - first)
    theta, s = wide.rays()
    views = beam.read(sinogram, theta, s)
    views = np.where(np.isnan(views), beam.read(sinogram, theta + np.pi, -s), views)
    views = scipy.signal.fftconvolve(_faded(views), _ramp(wide.cells)[None], "same", axes=1)
    weighted = torch.from_numpy(views * _shares(beam)[:, None]).float().view(1, -1)
    return ParallelProjections(wide, side, weighted.device, False).adjoint(weighted)[0].numpy()


def filled(sinogram: np.ndarray) -> np.ndarray:
    """Straight across each gap in a view. A view that is missing whole takes the one before."""
    sinogram, cells = np.array(sinogram, float), np.arange(sinogram.shape[1])
    present = np.isfinite(sinogram)
    if not len(seen := np.flatnonzero(present.any(1))):
        return np.zeros_like(sinogram)
    for view in seen[~present[seen].all(1)]:
        sinogram[view] = np.interp(cells, cells[present[view]], sinogram[view, present[view]])
    return sinogram[seen[(np.searchsorted(seen, range(len(sinogram)), "right") - 1).clip(0)]]


def _faded(views: np.ndarray) -> np.ndarray:
    cells = np.arange(views.shape[1])
    for view in views:
        known = np.flatnonzero(np.isfinite(view[1:-1])) + 1
        view[:] = np.interp(cells, [0, *known, cells[-1]], [0, *view[known], 0])
    return views


def _ramp(cells: int) -> np.ndarray:
    """Ramachandran and Lakshminarayanan's filter, sampled in space so that it adds no offset."""
    lag = np.arange(1 - cells, cells)
    return np.where(lag == 0, 0.25, -(lag % 2) / (np.pi * np.maximum(np.abs(lag), 1)) ** 2)


def _shares(beam: Beam) -> np.ndarray:
    """The angle that each view stands for. Views along one direction share theirs equally."""
    directions, view, counts = np.unique(
        np.round(beam.angles % np.pi, 6), return_inverse=True, return_counts=True
    )
    gaps = np.diff(directions, append=directions[0] + np.pi).clip(max=WIDEST_STEP * beam.step)
    return ((gaps + np.roll(gaps, 1)) / 2 / counts)[view]
