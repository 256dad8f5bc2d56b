"""The user's own matrix, standardised to entries of mean 0 and variance 1."""

import math

import numpy as np
import torch
from torch import Tensor

from simdm_exp.errors import UserError
from simdm_exp.hardware import free_memory
from simdm_exp.sensing.operator import BlockOperator

HELD_SHARE = 0.25  # of free memory; a larger matrix is read from its source in every product


class DenseOperator(BlockOperator):
    """Scaling A, or adding a constant to it (as 0/1 patterns do), changes only the unknown link.

    A complex matrix is scaled but not centred, since a constant would change |A x|. For the same
    reason `real_form` has a real matrix's mean put back.

    `pixel_order[j]` is the position in (channel, row, column) order of the pixel that column j of
    the matrix multiplies.
    """

    def __init__(
        self, matrix: np.ndarray | Tensor, device: torch.device, pixel_order: Tensor | None = None
    ) -> None:
        super().__init__(matrix.shape[0], matrix.shape[1], device)
        self.matrix = matrix
        self.columns = None if pixel_order is None else pixel_order.argsort()
        self.is_complex = self._has_imaginary_part()
        self.mean, self.deviation = self._moments()
        self.removed_mean, self.unit = self.mean / self.deviation, self.deviation
        self.dtype = torch.complex64 if self.is_complex else torch.float32
        self.held: Tensor | None = None
        if self.dtype.itemsize * self.m * self.n <= HELD_SHARE * free_memory(device):
            held = torch.empty(self.m, self.n, dtype=self.dtype, device=device)
            for rows in self._spans():
                held[rows] = self.rows(rows.start, rows.stop)
            self.held = held

    def rows(self, start: int, stop: int) -> Tensor:
        if self.held is not None:
            return self.held[start:stop]
        block = self._raw(start, stop).sub_(self.mean).div_(self.deviation).to(self.dtype)
        return (block if self.columns is None else block[:, self.columns]).to(self.device)

    def _raw(self, start: int, stop: int) -> Tensor:
        block = self.matrix[start:stop] if self.is_complex else self.matrix[start:stop].real
        if isinstance(block, Tensor):
            dtype = torch.complex128 if self.is_complex else torch.float64
            return block.detach().to("cpu", dtype, copy=True).resolve_conj()
        return torch.from_numpy(np.array(block, complex if self.is_complex else float, order="C"))

    def _has_imaginary_part(self) -> bool:
        """A real matrix is sometimes stored as a complex one."""
        matrix = self.matrix
        stored = matrix.is_complex() if isinstance(matrix, Tensor) else np.iscomplexobj(matrix)
        return stored and any((matrix[rows].imag != 0).any() for rows in self._spans())

    def _moments(self) -> tuple[float, float]:
        origin, total, squares = self._raw(0, 1).mean().item(), 0.0, 0.0
        for start in range(0, self.m, self.block_rows):
            block = self._raw(start, start + self.block_rows)
            if not block.isfinite().all():
                row, column = (~block.isfinite()).nonzero()[0].tolist()
                raise UserError(
                    f"A has a NaN or an infinity in row {start + row + 1}, column {column + 1} "
                    "(counting from 1). Correct it, or drop that row from A and y."
                )
            block -= origin
            total, squares = total + block.sum().item(), squares + float(block.norm()) ** 2
        mean = total / (self.m * self.n)
        variance = squares / (self.m * self.n) - abs(mean) ** 2
        if not variance > 1e-24 * abs(origin) ** 2:
            raise UserError(
                "All entries of A are equal, so it measures no picture. Check the file."
            )
        if self.is_complex:
            return 0.0, math.sqrt(variance + abs(origin + mean) ** 2)
        return origin + mean, math.sqrt(variance)
