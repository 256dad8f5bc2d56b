"""Projections of a picture, from the central slices of its spectrum."""

import math

import numpy as np
import torch
from torch import Tensor

from simdm_exp.sensing.instruments.ct.beam import Beam
from simdm_exp.sensing.instruments.ct.interpolation import Interpolation, Taps, cubic
from simdm_exp.sensing.instruments.ct.spectrum import Spectrum, fast_length

GUARD = 8  # pixels between the detector and the next period of a projection
FAN_DIRECTIONS, FAN_SAMPLES = 2, 2  # in half a turn for each pixel of the side; in one pixel


class ParallelProjections:
    """Integrals of a picture over strips one pixel wide, at s = j / `fineness` - centre.

    p(s) = integral of X(f cos, -f sin) P(f cos) P(f sin) sinc(f) exp(2 pi i f s) df, where P is a
    pixel's transform. It runs to the strip's first zero at |f| = 1, twice what the cells resolve.
    """

    def __init__(
        self, beam: Beam, side: int, device: torch.device, hold: bool, fineness: int = 1
    ) -> None:
        farthest = max(abs(beam.centre), abs(beam.cells - 1 - beam.centre))
        self.period = fast_length(max(side / math.sqrt(2) + farthest, beam.cells) + GUARD)
        self.length, self.samples = fineness * self.period, fineness * beam.cells
        f = torch.arange(self.period, dtype=torch.float64, device=device) / self.period
        angles = torch.tensor(beam.angles, dtype=torch.float64, device=device)[:, None]
        u, v = f * angles.cos(), -f * angles.sin()
        shift = (side // 2 - (side - 1) / 2) * (u + v) + beam.centre * f
        size = _pixel(u) * _pixel(v) * f.sinc() * (2 - (f == 0).double()) / self.period
        self.transfer = (size * torch.exp(-2j * math.pi * shift)).to(torch.complex64)
        self.spectrum = Spectrum(side, u.flatten(), v.flatten(), hold)

    def __call__(self, pictures: Tensor) -> Tensor:
        """(batch, side, side) to (batch, views x samples)."""
        slices = self.spectrum(pictures).reshape(-1, *self.transfer.shape) * self.transfer
        views = torch.fft.ifft(slices, self.length, norm="forward")
        return views.real[..., : self.samples].flatten(1)

    def adjoint(self, g: Tensor) -> Tensor:
        slices = torch.fft.fft(g.reshape(len(g), -1, self.samples), self.length)[..., : self.period]
        return self.spectrum.adjoint((slices * self.transfer.conj()).flatten(1))


class FanProjections:
    """Each ray of the fan is interpolated among finely spaced parallel rays."""

    def __init__(self, beam: Beam, side: int, device: torch.device, hold: bool) -> None:
        theta, s = beam.rays()
        self.half_turn, reach = FAN_DIRECTIONS * side, math.ceil(np.abs(s).max()) + 2
        self.direction = torch.tensor(theta.ravel() * self.half_turn / np.pi, device=device)
        self.place = torch.tensor(FAN_SAMPLES * (s + reach), device=device).repeat(len(theta))
        self.last = 2 * FAN_SAMPLES * reach  # the place of s = reach
        nearby = self.direction.floor().unique()[:, None] + torch.arange(-1, 3, device=device)
        needed = (nearby.long() % self.half_turn).unique()
        self.row = torch.zeros(self.half_turn, dtype=torch.int32, device=device)
        self.row[needed] = torch.arange(len(needed)).to(self.row)
        dense = Beam(needed.cpu().numpy() * np.pi / self.half_turn, 2 * reach + 1, reach)
        self.parallel = ParallelProjections(dense, side, device, hold, FAN_SAMPLES)
        size = len(needed) * self.parallel.samples
        self.interpolation = Interpolation(self._taps, theta.size, size, hold)

    def __call__(self, pictures: Tensor) -> Tensor:
        return self.interpolation(self.parallel(pictures).T).T

    def adjoint(self, g: Tensor) -> Tensor:
        return self.parallel.adjoint(self.interpolation.adjoint(g.T).T)

    def _taps(self, block: slice) -> Taps:
        """Half a turn on, the same rays come in the opposite order."""
        (turns, around), (places, along) = cubic(self.direction[block]), cubic(self.place[block])
        opposite = (turns % (2 * self.half_turn) >= self.half_turn)[:, :, None]
        columns = torch.where(opposite, self.last - places[:, None], places[:, None])
        rows = self.row[turns % self.half_turn][:, :, None]
        weights = around[:, :, None] * along[:, None]
        return Taps((rows * self.parallel.samples + columns).flatten(1), weights.flatten(1))


def _pixel(f: Tensor) -> Tensor:
    """The transform of the quadratic spline whose mean is 1 over one pixel and 0 over the others.

    Flat pixels would blur a scene a second time, and the solver would answer with bright rims.
    """
    return 3 * f.sinc() ** 3 / (2 + torch.cos(2 * math.pi * f))
