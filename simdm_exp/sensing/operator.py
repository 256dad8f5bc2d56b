"""The interface of a measurement matrix A, and matrices that are handled in blocks of rows."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any

import torch
from torch import Tensor

BLOCK_ENTRIES = 2**24


class Operator(ABC):
    """An m x n matrix whose entries have mean 0 and variance 1. Products take whole batches."""

    orthogonal_rows = False

    def __init__(self, m: int, n: int, device: torch.device) -> None:
        self.m, self.n, self.device = m, n, device

    def __call__(self, x: Tensor) -> Tensor:
        """A x: (batch, ...) with n entries each, to (batch, m). Differentiable."""
        return _Product.apply(x.flatten(1), self._forward, self._adjoint)

    def adjoint(self, g: Tensor) -> Tensor:
        """A^T g: (batch, m) to (batch, n). Differentiable."""
        return _Product.apply(g, self._adjoint, self._forward)

    @property
    def norm(self) -> float:
        """The largest singular value, to which a random matrix keeps within a few percent."""
        return math.sqrt(self.n) + (0 if self.orthogonal_rows else math.sqrt(self.m))

    @cached_property
    def row_energy(self) -> Tensor:
        """(m,) squared norms of the rows."""
        return self._row_energy()

    @abstractmethod
    def _forward(self, x: Tensor) -> Tensor: ...

    @abstractmethod
    def _adjoint(self, g: Tensor) -> Tensor: ...

    @abstractmethod
    def _row_energy(self) -> Tensor: ...


class _Product(torch.autograd.Function):
    """Autograd would keep every block of A for the backward pass; this keeps none."""

    @staticmethod
    def forward(ctx: Any, x: Tensor, product: Callable[[Tensor], Tensor], transpose: Any) -> Tensor:
        ctx.products = (transpose, product)
        return product(x)

    @staticmethod
    def backward(ctx: Any, *gradients: Tensor) -> tuple[Tensor, None, None]:
        return _Product.apply(gradients[0], *ctx.products), None, None


class BlockOperator(Operator):
    """A matrix that is visited in blocks of rows: one pass serves the whole batch."""

    @abstractmethod
    def rows(self, start: int, stop: int) -> Tensor:
        """Those rows on the device, in any float type. Valid until the next call."""

    @property
    def block_rows(self) -> int:
        return min(self.m, max(1, BLOCK_ENTRIES // self.n))

    def _blocks(self, dtype: torch.dtype) -> Iterator[tuple[slice, Tensor]]:
        converted = None
        for start in range(0, self.m, self.block_rows):
            block = self.rows(start, min(start + self.block_rows, self.m))
            if block.dtype != dtype:
                # One buffer serves every block: fresh pages would cost more than the product.
                if converted is None:
                    converted = torch.empty_like(block, dtype=dtype)
                block = converted[: len(block)].copy_(block)
            yield slice(start, start + len(block)), block

    def _forward(self, x: Tensor) -> Tensor:
        return torch.cat([x @ block.T for _, block in self._blocks(x.dtype)], dim=1)

    def _adjoint(self, g: Tensor) -> Tensor:
        total = g.new_zeros(len(g), self.n)
        for rows, block in self._blocks(g.dtype):
            total.addmm_(g[:, rows], block)
        return total

    def _row_energy(self) -> Tensor:
        return torch.cat([block.norm(dim=1) ** 2 for _, block in self._blocks(torch.float32)])
