"""Rows of Sylvester's Hadamard matrix, applied by the fast transform."""

from functools import cache

import numpy as np
import scipy
import torch
from torch import Tensor

from simdm_exp.errors import UserError
from simdm_exp.sensing.instruments.base import Instrument

RADIX = 32  # a few wide stages are faster than many butterflies


@cache
def _block(size: int, dtype: torch.dtype, device: torch.device) -> Tensor:
    return torch.tensor(scipy.linalg.hadamard(size), dtype=dtype, device=device)


def hadamard_transform(x: Tensor) -> Tensor:
    """x @ scipy.linalg.hadamard(n) for (batch, n), in O(n log n)."""
    batch, left = x.shape
    while left > 1:
        size = min(RADIX, left)
        x = _block(size, x.dtype, x.device) @ x.reshape(batch, -1, size).mT
        left //= size
    return x.reshape(batch, -1)


def require_powers_of_two(height: int, width: int) -> None:
    if height & (height - 1) or width & (width - 1):
        raise UserError(
            f"Hadamard patterns need sides that are powers of two, not {height}x{width}. "
            "Change the size, or give the patterns themselves as matrix=."
        )


def sequency_order(height: int, width: int) -> np.ndarray:
    """All row numbers, by a pattern's sign changes down plus across, then by those down."""
    require_powers_of_two(height, width)
    down, across = (
        (np.diff(scipy.linalg.hadamard(side, np.int8)) != 0).sum(1) for side in (height, width)
    )
    return np.lexsort((down.repeat(width), (down[:, None] + across).ravel()))


class Hadamard(Instrument):
    """The +-1 rows with these distinct numbers, counted from 0."""

    orthogonal_rows = True

    def __init__(self, rows: np.ndarray, n: int, device: torch.device) -> None:
        super().__init__(len(rows), n, device)
        self.kept = torch.tensor(rows, dtype=torch.long, device=device)

    def _forward(self, x: Tensor) -> Tensor:
        return hadamard_transform(x)[:, self.kept]

    def _adjoint(self, g: Tensor) -> Tensor:
        return hadamard_transform(g.new_zeros(len(g), self.n).index_copy_(1, self.kept, g))
