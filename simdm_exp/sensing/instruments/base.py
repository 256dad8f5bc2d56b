"""What operators with structure share."""

import torch
from torch import Tensor

from simdm_exp.randomness import Noise
from simdm_exp.sensing.operator import Operator

PROBES = 32


class Instrument(Operator):
    """Any real matrix that is known by its products. Its entries need have no set scale."""

    iid = False

    def _row_energy(self) -> Tensor:
        """An estimate, from random signs."""
        total = torch.zeros(self.m, device=self.device)
        for seed in range(PROBES):
            total += self._forward(Noise([seed], self.device).normal(self.n).sign())[0].square()
        return total / PROBES

    def entry_moments(self) -> tuple[float, float]:
        """The mean and the standard deviation of the entries; the second is an estimate."""
        ones = torch.ones(1, self.n, dtype=torch.float64, device=self.device)
        mean, total = float(self._forward(ones).mean()) / self.n, 0.0
        for seed in range(PROBES):
            signs = Noise([seed], self.device).normal(self.n).sign().double()
            total += float((self._forward(signs) - mean * signs.sum()).square().mean())
        return mean, (total / PROBES / self.n) ** 0.5
