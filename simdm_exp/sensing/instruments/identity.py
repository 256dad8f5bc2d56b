"""A sensor with one reading for each pixel."""

import torch
from torch import Tensor

from simdm_exp.randomness import Noise
from simdm_exp.sensing.instruments.base import Instrument
from simdm_exp.sensing.operator import Operator


class Identity(Instrument):
    orthogonal_rows = True

    def __init__(self, n: int, device: torch.device) -> None:
        super().__init__(n, n, device)

    def _forward(self, x: Tensor) -> Tensor:
        return x.clone()

    def _adjoint(self, g: Tensor) -> Tensor:
        return g.clone()

    def _row_energy(self) -> Tensor:
        return torch.ones(self.m, device=self.device)

    def entry_moments(self) -> tuple[float, float]:
        return 1 / self.n, (self.n - 1) ** 0.5 / self.n


def acts_as_identity(operator: Operator) -> bool:
    """However it is stored."""
    if operator.m != operator.n or operator.is_complex:
        return False
    probe = Noise([0], operator.device).normal(operator.n)
    return bool((operator(probe) - probe).norm() < 1e-4 * probe.norm())
