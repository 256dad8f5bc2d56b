"""A fast operator with no stored matrix. It is this project's option, outside the paper's model."""

import torch
from torch import Tensor

from simdm_exp.errors import UserError
from simdm_exp.randomness import derive_seed
from simdm_exp.sensing.operator import Operator


def hartley(x: Tensor) -> Tensor:
    """The discrete Hartley transform: real, symmetric, and orthogonal up to sqrt(n)."""
    spectrum = torch.fft.fft(x)
    return spectrum.real - spectrum.imag


class StructuredOperator(Operator):
    """Random signs, the Hartley transform, then m random outputs: O(n log n) a product."""

    orthogonal_rows = True
    iid = True  # in effect, for any picture that does not depend on the signs

    def __init__(self, m: int, n: int, seed: int, device: torch.device) -> None:
        if m > n:
            raise UserError(f"The structured operator has at most n={n} rows. Lower measurement.m.")
        super().__init__(m, n, device)
        generator = torch.Generator().manual_seed(derive_seed(seed, "matrix"))
        self.signs = (2.0 * torch.randint(2, (n,), generator=generator) - 1).to(device)
        self.kept = torch.randperm(n, generator=generator)[:m].to(device)

    def _forward(self, x: Tensor) -> Tensor:
        return hartley(x * self.signs)[:, self.kept]

    def _adjoint(self, g: Tensor) -> Tensor:
        return hartley(g.new_zeros(len(g), self.n).index_copy_(1, self.kept, g)) * self.signs

    def _row_energy(self) -> Tensor:
        return torch.full((self.m,), float(self.n), device=self.device)
