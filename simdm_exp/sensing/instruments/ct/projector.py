"""The matrix of a CT scan."""

from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from simdm_exp.sensing.instruments.base import Instrument
from simdm_exp.sensing.instruments.ct.beam import Beam
from simdm_exp.sensing.instruments.ct.fbp import filtered_back_projection
from simdm_exp.sensing.instruments.ct.interpolation import MOST_HELD
from simdm_exp.sensing.instruments.ct.projections import (
    FAN_DIRECTIONS,
    FanProjections,
    ParallelProjections,
)
from simdm_exp.sensing.instruments.ct.spectrum import WIDTH

PIXELS_AT_ONCE = 2**17  # on a CPU, where a larger batch would leave the cache
ENERGY = 0.95  # the sum of a row's squares over its sum, on average over directions


class Projector(Instrument):
    """Line integrals, view after view, through side x side pixels that are centred on the axis."""

    def __init__(self, beam: Beam, side: int, device: torch.device) -> None:
        super().__init__(len(beam.angles) * beam.cells, side**2, device)
        self.beam, self.side, self.detector_cells = beam, side, beam.cells
        kind = ParallelProjections if beam.source is None else FanProjections
        self.projections = kind(beam, side, device, hold=True)
        self.at_once = max(1, PIXELS_AT_ONCE * (1 if device.type == "cpu" else 32) // self.n)

    def plain(self, y: Tensor) -> Tensor:
        """Filtered back-projection of line integrals: (batch, m) to (batch, n)."""
        sinograms = y.detach().reshape(len(y), -1, self.beam.cells).cpu().numpy()
        pictures = [filtered_back_projection(each, self.beam, self.side) for each in sinograms]
        return torch.from_numpy(np.stack(pictures)).flatten(1).to(y)

    def entry_moments(self) -> tuple[float, float]:
        mean = float(self._lengths.mean()) / self.n
        return mean, (ENERGY * mean - mean**2) ** 0.5

    @cached_property
    def _lengths(self) -> Tensor:
        return self._forward(torch.ones(1, self.n, device=self.device))[0].clamp_min(0)

    def _row_energy(self) -> Tensor:
        return ENERGY * self._lengths

    def _forward(self, x: Tensor) -> Tensor:
        batches = x.reshape(-1, self.side, self.side).split(self.at_once)
        return torch.cat([self.projections(batch) for batch in batches])

    def _adjoint(self, g: Tensor) -> Tensor:
        return torch.cat([self.projections.adjoint(b).flatten(1) for b in g.split(self.at_once)])


def bytes_needed(beam: Beam, side: int) -> float:
    """Roughly, for its matrices and one product."""
    views, rays = len(beam.angles), len(beam.angles) * beam.cells
    if beam.source is not None:
        views = min(FAN_DIRECTIONS * side, 4 * rays)
    points = views * (side / 2**0.5 + beam.cells / 2)
    entries = min(WIDTH**2 * points, MOST_HELD) + min(16 * rays, MOST_HELD) * bool(beam.source)
    return 20 * entries + 100 * points + 60 * side**2
