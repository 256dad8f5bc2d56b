"""The denoiser, for one picture of any size."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import torch
import torch.nn.functional as F
from torch import Tensor

from simdm_exp.methods.base import Problem
from simdm_exp.methods.ours.pnp.tone import Normalisation
from simdm_exp.priors.base import Denoiser
from simdm_exp.priors.spectrum import dct, idct
from simdm_exp.settings import SMALLEST_SIDE

TILE, OVERLAP = 512, 48


@dataclass(frozen=True)
class Network:
    prior: Denoiser
    problem: Problem  # of this one picture

    def __call__(self, x: Tensor, s: float, tone: Normalisation, coarseness: float = 1.0) -> Tensor:
        """D(x, s) for (1, *shape), on a grid that is coarser by some factor.

        A prior that may be bound to one size gets neither another grid nor tiles.
        """
        x, s = (x - tone.centre) / tone.scale + self.prior.offset, s / tone.scale
        height, width = x.shape[2:]
        rows, columns = (max(round(side / coarseness), SMALLEST_SIDE) for side in (height, width))
        if not self.prior.is_compact:
            clean = self._whole(x, s)
        elif (shrink := math.sqrt(rows * columns / (height * width))) == 1:
            clean = self._in_tiles(x, s)
        else:
            small = self._in_tiles(shrink * idct(dct(x)[..., :rows, :columns]), shrink * s)
            clean = idct(F.pad(dct(small), (0, width - columns, 0, height - rows))) / shrink
        return tone.centre + tone.scale * (clean - self.prior.offset)

    def _whole(self, x: Tensor, s: float) -> Tensor:
        return self.problem.denoiser(self.prior)(x, self.problem.full(s))

    def _in_tiles(self, x: Tensor, s: float) -> Tensor:
        total, mass = torch.zeros_like(x), torch.zeros_like(x[0, 0])
        for rows, down in _spans(x.shape[2], x.device):
            for columns, across in _spans(x.shape[3], x.device):
                window = down[:, None] * across
                total[..., rows, columns] += window * self._whole(x[..., rows, columns], s)
                mass[rows, columns] += window
        return total / mass


def _spans(side: int, device: torch.device) -> Iterator[tuple[slice, Tensor]]:
    """Overlapping stretches of one length, with weights that fade towards their ends."""
    count = max(1, math.ceil((side - OVERLAP) / (TILE - OVERLAP)))
    length = math.ceil((side + (count - 1) * OVERLAP) / count)
    ramp = (torch.arange(1, length + 1, device=device) / OVERLAP).clamp(max=1) ** 2
    for index in range(count):
        start = index * (side - length) // max(count - 1, 1)
        yield slice(start, start + length), ramp * ramp.flip(0)
