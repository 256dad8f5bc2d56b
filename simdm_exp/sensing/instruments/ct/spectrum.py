"""A picture's Fourier transform between the grid's points, by Kaiser-Bessel gridding."""

import math

import scipy
import torch
import torch.nn.functional as F
from torch import Tensor

from simdm_exp.sensing.instruments.ct.interpolation import Interpolation, Taps

WIDTH, OVERSAMPLING = 5, 1.5  # together, for errors of about 1e-4
SHAPE = math.pi * math.sqrt((WIDTH * (1 - 0.5 / OVERSAMPLING)) ** 2 - 0.8)
SPARE = WIDTH // 2 + 1  # frequencies beyond each side of the half plane that the kernel reaches


def fast_length(least: float) -> int:
    """An even one."""
    return 2 * scipy.fft.next_fast_len(math.ceil(least / 2), real=True)


class Spectrum:
    """X(u, v) = sum of x[r, c] exp(-2 pi i (u (c - h) + v (r - h))), with h = side // 2.

    x is real, so only 0 <= u <= 1/2 is computed; other points are conjugates of those.
    """

    def __init__(self, side: int, u: Tensor, v: Tensor, hold: bool) -> None:
        self.side, self.grid = side, fast_length(max(OVERSAMPLING * side, 4 * SPARE))
        self.first = self.grid // 2 - side // 2  # where the picture begins in the grid
        u = u - u.round()
        self.sign = torch.where(u < 0, -1.0, 1.0).float()
        self.u, self.v = (self.grid * self.sign * f for f in (u, v))
        self.kept = self.grid // 2 + 1 + 2 * SPARE
        self.interpolation = Interpolation(self._taps, len(u), self.kept * self.grid, hold)
        # The kernel's own transform, which the picture is divided by in advance.
        place = (torch.arange(side, dtype=torch.float64, device=u.device) - side // 2) / self.grid
        root = (SHAPE**2 - (math.pi * WIDTH * place) ** 2).sqrt()
        taper = WIDTH * root.sinh() / root / math.exp(SHAPE)
        self.correction = (1 / (taper[:, None] * taper)).float()

    def __call__(self, pictures: Tensor) -> Tensor:
        """(batch, side, side) to (batch, points)."""
        padding = (self.first, self.grid - self.side - self.first)
        half = torch.fft.rfft(F.pad(pictures * self.correction, padding)).mT
        table = half.new_zeros(len(half), self.kept, self.grid)
        rows = table[..., self.first : self.first + self.side]
        rows[:, SPARE:-SPARE] = half
        rows[:, :SPARE] = half[:, 1 : SPARE + 1].flip(1).conj()
        rows[:, -SPARE:] = half[:, -SPARE - 1 : -1].flip(1).conj()
        points = self.interpolation(_columns(torch.fft.fft(table).flatten(1)))
        return self._conjugated(_complex(points))

    def adjoint(self, points: Tensor) -> Tensor:
        table = _complex(self.interpolation.adjoint(_columns(self._conjugated(points))))
        rows = torch.fft.ifft(table.reshape(-1, self.kept, self.grid), norm="forward")
        rows = rows[..., self.first : self.first + self.side]
        half = rows[:, SPARE:-SPARE]
        half[:, 1 : SPARE + 1] += rows[:, :SPARE].flip(1).conj()
        half[:, -SPARE - 1 : -1] += rows[:, -SPARE:].flip(1).conj()
        half[:, :: self.grid // 2] = 2 * half[:, :: self.grid // 2].real  # irfft doubles the others
        padded = torch.fft.irfft(half.mT.contiguous(), norm="forward")
        return (padded[..., self.first : self.first + self.side] * self.correction).mul_(0.5)

    def _conjugated(self, points: Tensor) -> Tensor:
        return torch.complex(points.real, points.imag * self.sign)

    def _taps(self, block: slice) -> Taps:
        (across, along_u), (down, along_v) = _kernel(self.u[block]), _kernel(self.v[block])
        return Taps(across + SPARE, along_u).across(Taps(down % self.grid, along_v), self.grid)


def _kernel(position: Tensor) -> Taps:
    """Its signs alternate, which moves the origin to the middle of the grid."""
    first = (position - WIDTH / 2).ceil()
    steps = torch.arange(WIDTH, dtype=torch.int32, device=position.device)
    distance = ((first - position).float()[:, None] + steps) * (2 / WIDTH)
    weights = torch.special.i0(SHAPE * (1 - distance**2).clamp_min(0).sqrt()) / math.exp(SHAPE)
    places = first.int()[:, None] + steps
    return Taps(places, weights * (1 - 2 * (places & 1)))


def _columns(vectors: Tensor) -> Tensor:
    """Complex (batch, size) to real (size, 2 batch)."""
    return torch.view_as_real(vectors.T.contiguous()).flatten(1)


def _complex(columns: Tensor) -> Tensor:
    return torch.view_as_complex(columns.view(len(columns), -1, 2)).T
