"""The inverse link g, as an increasing table."""

from typing import NamedTuple, Self

import torch
import torch.nn.functional as F
from torch import Tensor

PIECES, STEPS = 14, 126
RESOLUTION = 1e-12  # of the readings' range: a smaller step would be lost in rounding


class InverseLink(NamedTuple):
    """Linear between the points (y, t), and beyond the outer ones.

    The steps from point to point are grouped into a few pieces, which a fit stretches as wholes.
    """

    y: Tensor
    t: Tensor
    piece: Tensor  # of each step

    @classmethod
    def identity(cls, readings: Tensor) -> Self:
        """Its points lie at evenly spaced normal scores, so each of the extremes has its own."""
        ordered, count = readings.flatten().sort().values, readings.numel()
        reach = -float(torch.special.ndtri(readings.new_tensor(0.5 / count)))
        scores = torch.linspace(-reach, reach, STEPS + 1, device=ordered.device).double()
        points = ordered[(torch.special.ndtr(scores) * count).long().clamp(max=count - 1)]
        rising = (points.diff() > RESOLUTION * (points[-1] - points[0])).nonzero()[:, 0]
        y = torch.cat([points[:1], points[rising + 1]])
        return cls(y, y, (rising * PIECES // STEPS).unique(return_inverse=True)[1])

    def __call__(self, y: Tensor) -> Tensor:
        step = self._step(y)
        return self.t[step] + self.slope(y) * (y - self.y[step])

    def slope(self, y: Tensor) -> Tensor:
        return (self.t.diff() / self.y.diff())[self._step(y)]

    def _step(self, y: Tensor) -> Tensor:
        return torch.searchsorted(self.y[1:-1].contiguous(), y.contiguous())

    def _by_piece(self, steps: Tensor) -> Tensor:
        return steps @ F.one_hot(self.piece).to(steps.dtype)

    @property
    def rises(self) -> Tensor:
        return self._by_piece(self.t.diff())

    def pieces(self, y: Tensor) -> Tensor:
        """(pieces, m): how much of each piece's rise lies below y. They sum to g(y) - t[0]."""
        highest = self.rises
        climbed = self(y) - (self.t[0] + highest.cumsum(0) - highest)[:, None]
        lowest = torch.zeros_like(highest)
        lowest[0], highest[-1] = -torch.inf, torch.inf
        return climbed.clamp(lowest[:, None], highest[:, None])

    def counts(self, y: Tensor, weights: Tensor) -> Tensor:
        """The weights of the readings y, summed by step."""
        step = self._step(y).flatten()
        return torch.zeros_like(self.y[1:]).index_add_(0, step, weights.flatten())

    def slope_ratios(self, steps: Tensor) -> Tensor:
        """(..., pieces): the rises of curves with these steps, over the present ones."""
        return self._by_piece(steps) / self.rises

    def reshaped(self, steps: Tensor, shift: Tensor) -> Self:
        return self._replace(t=self.t[0] + shift + F.pad(steps.cumsum(0), (1, 0)))


def unresolved(readings: Tensor) -> bool:
    """Whether some readings are so vast that most of the others look the same to a table."""
    values = readings.unique()
    return len(values) > 2 and bool(values.diff().median() < RESOLUTION * (values[-1] - values[0]))
