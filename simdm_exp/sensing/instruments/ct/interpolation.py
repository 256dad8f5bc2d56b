"""Interpolation from a table to scattered points, as a sparse matrix and its transpose."""

import warnings
from collections.abc import Callable, Iterator
from typing import NamedTuple

import scipy.sparse
import torch
from torch import Tensor

MOST_HELD = 2**27  # entries, of 16 bytes with the transpose's. Any more are made for each product.
BLOCK_ENTRIES = 2**20


class Taps(NamedTuple):
    """Each is (points, taps): a point is the weighted sum of the table at those places."""

    places: Tensor
    weights: Tensor

    def across(self, inner: "Taps", width: int) -> "Taps":
        """Separable taps in a table of that `width`: these pick rows, and `inner` columns."""
        places = width * self.places[:, :, None] + inner.places[:, None]
        return Taps(
            places.flatten(1), (self.weights[:, :, None] * inner.weights[:, None]).flatten(1)
        )


class Interpolation:
    """Tables are (size, columns) and points (count, columns). Places are int32."""

    def __init__(self, taps: Callable[[slice], Taps], count: int, size: int, hold: bool) -> None:
        self.taps, self.count, self.size = taps, count, size
        first = taps(slice(0, 1))
        self.width = first.places.shape[1]
        self.held = min(count, MOST_HELD // self.width) if hold else 0
        if self.held:
            self.matrix, self.transpose = (
                _compressed(rows, first.places.device) for rows in self._held_rows()
            )

    def __call__(self, table: Tensor) -> Tensor:
        parts = [_product(self.matrix, table)] if self.held else []
        for block in self._blocks(self.held, self.count):
            places, weights = self.taps(block)
            picked = table.index_select(0, places.flatten()).view(*places.shape, -1)
            parts.append((weights.to(table)[:, None] @ picked)[:, 0])
        return parts[0] if len(parts) == 1 else torch.cat(parts)

    def adjoint(self, points: Tensor) -> Tensor:
        if self.held:
            table = _product(self.transpose, points[: self.held])
        else:
            table = points.new_zeros(self.size, points.shape[1])
        for block in self._blocks(self.held, self.count):
            places, weights = self.taps(block)
            places = places.flatten().long()
            for column, values in zip(table.T, points[block].T, strict=True):
                column.scatter_add_(0, places, (weights * values[:, None]).flatten())
        return table

    def _blocks(self, start: int, stop: int) -> Iterator[slice]:
        step = BLOCK_ENTRIES // self.width
        return (slice(first, min(first + step, stop)) for first in range(start, stop, step))

    def _held_rows(self) -> tuple[scipy.sparse.csr_array, scipy.sparse.csr_array]:
        places = torch.empty(self.held, self.width, dtype=torch.int32)
        weights = torch.empty(self.held, self.width, dtype=torch.float32)
        for block in self._blocks(0, self.held):
            places[block], weights[block] = self.taps(block)
        starts = torch.arange(0, places.numel() + 1, self.width, dtype=torch.int32)
        parts = tuple(part.flatten().numpy() for part in (weights, places, starts))
        rows = scipy.sparse.csr_array(parts, shape=(self.held, self.size))
        rows.sum_duplicates()  # and sorts them, as CUDA requires
        return rows, rows.T.tocsr()


def cubic(position: Tensor) -> Taps:
    """Lagrange's polynomial through the four nearest whole numbers."""
    t = (position - position.floor()).float()
    a, b, c, d = t + 1, t, t - 1, t - 2
    weights = torch.stack([-b * c * d / 6, a * c * d / 2, -a * b * d / 2, a * b * c / 6], dim=1)
    steps = torch.arange(-1, 3, dtype=torch.int32, device=position.device)
    return Taps(position.floor().int()[:, None] + steps, weights)


def _compressed(rows: scipy.sparse.csr_array, device: torch.device) -> Tensor:
    starts, columns, values = map(torch.from_numpy, (rows.indptr, rows.indices, rows.data))
    with warnings.catch_warnings(action="ignore"):  # torch calls this layout a beta
        return torch.sparse_csr_tensor(starts, columns, values, rows.shape, device=device)


def _product(matrix: Tensor, columns: Tensor) -> Tensor:
    return matrix.to(columns.dtype) @ columns.contiguous()
