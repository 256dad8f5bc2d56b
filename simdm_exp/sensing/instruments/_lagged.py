"""An operator behind a slow detector, whose every reading holds a share of the one before."""

import torch
from torch import Tensor

from simdm_exp.sensing.instruments.base import Instrument
from simdm_exp.sensing.operator import Operator


def neighbour(z: Tensor, ahead: bool = False) -> Tensor:
    """The reading before each, or after it. The detector has settled before the first."""
    if ahead:
        return neighbour(z.flip(-1)).flip(-1)
    return torch.cat([z[..., :1], z[..., :-1]], dim=-1)


class Lagged(Instrument):
    """Row i is (1 - share) a_i + share a_(i-1). A negative share is that much of a_(i+1)."""

    def __init__(self, inner: Operator, share: float) -> None:
        super().__init__(inner.m, inner.n, inner.device)
        self.inner: Operator = inner
        self.share: float = share

    def _forward(self, x: Tensor) -> Tensor:
        z = self.inner(x)
        return z.lerp(neighbour(z, self.share < 0), abs(self.share))

    def _adjoint(self, g: Tensor) -> Tensor:
        ordered = g.flip(1) if self.share < 0 else g
        passed = torch.cat([ordered[:, 1:], torch.zeros_like(g[:, :1])], dim=1)
        passed[:, 0] += ordered[:, 0]
        passed = passed.flip(1) if self.share < 0 else passed
        return self.inner.adjoint(g.lerp(passed, abs(self.share)))
