"""The denoiser, for one picture of any size."""

import math
from dataclasses import dataclass

import torch
import torch.nn.functional as F
from torch import Tensor

from simdm_exp.methods._tiles import lay_out
from simdm_exp.methods.base import Problem
from simdm_exp.methods.ours.pnp.tone import Normalisation
from simdm_exp.priors.base import Denoiser
from simdm_exp.priors.spectrum import dct, idct
from simdm_exp.settings import SMALLEST_SIDE

TILE = 512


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
        total = torch.zeros_like(x)
        for tile in lay_out((x.shape[2], x.shape[3]), (1, 1), TILE):
            window = (slice(None), *tile.window)
            total[window] += x.new_tensor(tile.weights) * self._whole(x[window], s)
        return total
