"""A sparse matrix, from SciPy or torch."""

import warnings
from typing import Any

import numpy as np
import scipy.sparse
import torch
from torch import Tensor

from simdm_exp.errors import UserError
from simdm_exp.sensing.instruments.base import Instrument


def as_rows(matrix: Any) -> scipy.sparse.csr_array:
    """A copy in compressed rows and double precision."""
    if isinstance(matrix, Tensor):
        entries = matrix.detach().cpu().to_sparse_coo().to_sparse(2).coalesce()
        values, places = entries.values().double().numpy(), tuple(entries.indices().numpy())
        matrix = scipy.sparse.coo_array((values, places), tuple(matrix.shape))
    rows = scipy.sparse.csr_array(matrix.real, dtype=np.float64, copy=True)
    rows.sum_duplicates()
    return rows


class SparseOperator(Instrument):
    """Held with its largest entry scaled to 1, so that any unit fits single precision."""

    def __init__(self, matrix: Any, device: torch.device) -> None:
        rows = as_rows(matrix)
        super().__init__(rows.shape[0], rows.shape[1], device)
        if len(bad := np.flatnonzero(~np.isfinite(rows.data))):
            row = np.searchsorted(rows.indptr, bad[0], side="right")
            raise UserError(
                f"A has a NaN or an infinity in row {row}, column {rows.indices[bad[0]] + 1} "
                "(counting from 1). Correct it, or drop that row from A and y."
            )
        self.unit = float(np.abs(rows.data).max(initial=0)) or 1.0
        rows.data /= self.unit
        mean = rows.data.sum() / (self.m * self.n)
        variance = (rows.data**2).sum() / (self.m * self.n) - mean**2
        self.moments = float(mean), float(max(variance, 0) ** 0.5)
        self.matrix, self.transpose = (_on(side, device) for side in (rows, rows.T.tocsr()))

    def entry_moments(self) -> tuple[float, float]:
        return self.moments

    def _forward(self, x: Tensor) -> Tensor:
        return _product(self.matrix, x)

    def _adjoint(self, g: Tensor) -> Tensor:
        return _product(self.transpose, g)


def _on(rows: scipy.sparse.csr_array, device: torch.device) -> Tensor:
    starts, columns, values = map(
        torch.from_numpy, (rows.indptr, rows.indices, rows.data.astype(np.float32))
    )
    with warnings.catch_warnings(action="ignore"):  # torch calls this layout a beta
        return torch.sparse_csr_tensor(starts, columns, values, rows.shape, device=device)


def _product(matrix: Tensor, vectors: Tensor) -> Tensor:
    return (matrix.to(vectors.dtype) @ vectors.T.contiguous()).T.contiguous()
