"""The interface of a measurement matrix A, and matrices that are handled in blocks of rows."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any

import torch
from torch import Tensor

from simdm_exp.hardware import require_memory
from simdm_exp.randomness import Noise
from simdm_exp.sensing import structure
from simdm_exp.settings import Shape

CPU = torch.device("cpu")
OTHER_PRECISION = {
    torch.float32: torch.float64,
    torch.float64: torch.float32,
    torch.complex64: torch.complex128,
    torch.complex128: torch.complex64,
}
ENERGY_PROBES = 32
BLOCK_ENTRIES = 2**24
CPU_TILE_COLUMNS = 4096
SMALLEST_NEW_SHARE = 0.05  # of a row's energy that must lie outside the rows before it


class Operator(ABC):
    """An m x n matrix A, known by its products with whole batches.

    A subclass defines `_forward`, from (batch, n) to (batch, m), and `_adjoint`, its transpose.
    Images are flattened in (channel, row, column) order. Links expect A x / ||x|| to have about
    unit variance, as it has if the entries do; only an `Instrument` may have any scale. In a run,
    the constructor is given those of `m`, `n`, `seed`, `device` and `shape` that it names.

    Images are real. A complex matrix gives complex A x, and its adjoint is the real part of A^H g.

    Args:
        m: The number of readings.
        n: The number of pixel values.
        device: Where its products are taken.

    Examples:
        >>> class FirstPixels(Operator):
        ...     def _forward(self, x):
        ...         return self.n**0.5 * x[:, : self.m]
        ...     def _adjoint(self, g):
        ...         return self.n**0.5 * torch.nn.functional.pad(g, (0, self.n - self.m))
        >>> FirstPixels(m=64, n=256).iid
        False
    """

    orthogonal_rows = False
    is_complex = False
    image_shape: Shape | None = None  # of the pictures that it measures, once that is known
    # If the rows are drawn at random from a matrix with orthogonal columns, that matrix's height.
    frame_rows: int | None = None
    # What was taken from every entry to centre it. An even link does not survive that shift.
    removed_mean = 0.0
    detector_cells: int | None = None  # if its rows are view after view of so many readings
    unit = 1.0  # what the user's entries were divided by

    def __init__(self, m: int, n: int, device: torch.device = CPU) -> None:
        self.m, self.n, self.device = m, n, device

    def __init_subclass__(cls, **options: Any) -> None:
        """Being i.i.d. is not inherited by a class that has other products."""
        super().__init_subclass__(**options)
        if cls.iid is True and "iid" not in vars(cls) and vars(cls).keys() & {"_forward", "rows"}:
            cls.iid = vars(Operator)["iid"]

    def __call__(self, x: Tensor) -> Tensor:
        """A x: (batch, ...) with n entries each, to (batch, m). Differentiable."""
        return _Product.apply(x.flatten(1), self._forward, self._adjoint)

    def adjoint(self, g: Tensor) -> Tensor:
        """A^T g: (batch, m) to (batch, n). Differentiable."""
        return _Product.apply(g + 0j if self.is_complex else g, self._adjoint, self._forward)

    @cached_property
    def iid(self) -> bool:
        """Whether its entries act as independent ones of mean 0 and variance 1.

        SIM-AMP, the paper's methods and most baselines need that. It is tested, as a user's
        matrix is, unless a subclass states `iid = True` or `iid = False`.
        """
        return not self.departure_from_iid

    @cached_property
    def departure_from_iid(self) -> str:
        """What that test found, if anything."""
        real = self.real_form if self.is_complex else self
        return structure.departure(real, self.image_shape or structure.likely_shape(self.n))

    @cached_property
    def real_form(self) -> "Operator":
        """The real matrix whose outputs an even link sees; a complex one has two for each y."""
        if self.is_complex:
            return _RealAndImaginaryRows(self)
        return _Uncentred(self) if self.removed_mean else self

    @property
    def norm(self) -> float:
        """The largest singular value, to which a random matrix keeps within a few percent."""
        if self.is_complex:
            return self.real_form.norm / math.sqrt(2)
        edge = math.sqrt(self.n) + (0 if self.orthogonal_rows else math.sqrt(self.m))
        return min(edge, math.sqrt(self.frame_rows or math.inf))

    @cached_property
    def row_energy(self) -> Tensor:
        """(m,) squared norms of the rows."""
        return self._row_energy()

    @cached_property
    def row_factor(self) -> Tensor | None:
        """The triangular L with L L^T = A A^T, or None if the rows are nearly dependent."""
        remedy = "Lower measurement.m, or set method.row_space=false."
        require_memory(8 * self.m**2, self.device, "Factoring A A^T", remedy)
        gram = torch.eye(self.m, device=self.device)
        for rows in gram.split(max(1, 4 * BLOCK_ENTRIES // self.n)):
            rows.copy_(self(self.adjoint(rows)))
        factor, failed = torch.linalg.cholesky_ex(gram)
        independent = factor.diagonal().square() > SMALLEST_NEW_SHARE * gram.diagonal()
        return factor if not failed and independent.all() else None

    @abstractmethod
    def _forward(self, x: Tensor) -> Tensor:
        """A x: (batch, n) to (batch, m)."""

    @abstractmethod
    def _adjoint(self, g: Tensor) -> Tensor:
        """A^T g: (batch, m) to (batch, n)."""

    def _row_energy(self) -> Tensor:
        """An estimate: E |a . x|^2 = |a|^2 for random signs x."""
        signs = (Noise([seed], self.device).normal(self.n).sign() for seed in range(ENERGY_PROBES))
        return torch.cat([self(x).abs().square() for x in signs]).mean(0)


class _Product(torch.autograd.Function):
    """Autograd would keep every block of A for the backward pass; this keeps none."""

    @staticmethod
    def forward(ctx: Any, x: Tensor, product: Callable[[Tensor], Tensor], transpose: Any) -> Tensor:
        ctx.products = (transpose, product)
        return _in_either_precision(product, x).flatten(1)

    @staticmethod
    def backward(ctx: Any, *gradients: Tensor) -> tuple[Tensor, None, None]:
        return _Product.apply(gradients[0], *ctx.products), None, None


def _in_either_precision(product: Callable[[Tensor], Tensor], x: Tensor) -> Tensor:
    """Methods use both single and double precision, and a user's matrix is kept in one."""
    try:
        return product(x)
    except RuntimeError as error:
        if "type" not in str(error) or x.dtype not in OTHER_PRECISION:
            raise
    result = product(x.to(OTHER_PRECISION[x.dtype]))
    return result.to(x.dtype.to_complex() if result.is_complex() else x.dtype.to_real())


class _RealAndImaginaryRows(Operator):
    """sqrt(2) Re a_1, sqrt(2) Im a_1, sqrt(2) Re a_2, ...: again entries of variance 1."""

    def __init__(self, source: Operator) -> None:
        super().__init__(2 * source.m, source.n, source.device)
        self.source = source
        self.frame_rows = source.frame_rows and 2 * source.frame_rows

    @cached_property
    def iid(self) -> bool:
        return self.source.iid

    def _forward(self, x: Tensor) -> Tensor:
        return math.sqrt(2) * torch.view_as_real(self.source(x)).flatten(1)

    def _adjoint(self, g: Tensor) -> Tensor:
        return math.sqrt(2) * self.source.adjoint(torch.complex(g[:, ::2], g[:, 1::2]))

    def _row_energy(self) -> Tensor:
        """Taking the two parts of a row to be equal in size."""
        return self.source.row_energy.repeat_interleave(2)


class _Uncentred(Operator):
    def __init__(self, source: Operator) -> None:
        super().__init__(source.m, source.n, source.device)
        self.source, self.mean = source, source.removed_mean
        self.orthogonal_rows, self.frame_rows = source.orthogonal_rows, source.frame_rows

    @cached_property
    def iid(self) -> bool:
        return self.source.iid

    def _forward(self, x: Tensor) -> Tensor:
        return self.source(x) + self.mean * x.sum(1, keepdim=True)

    def _adjoint(self, g: Tensor) -> Tensor:
        return self.source.adjoint(g) + self.mean * g.sum(1, keepdim=True)

    def _row_energy(self) -> Tensor:
        sums = self.source(torch.ones(1, self.n, device=self.device))[0]
        return self.source.row_energy + 2 * self.mean * sums + self.n * self.mean**2


class BlockOperator(Operator):
    """A matrix that is visited in blocks of rows: one pass serves the whole batch."""

    @abstractmethod
    def rows(self, start: int, stop: int) -> Tensor:
        """Those rows on the device, in any float or complex type. Valid until the next call."""

    @property
    def block_rows(self) -> int:
        return min(self.m, max(1, BLOCK_ENTRIES // self.n))

    def _spans(self) -> Iterator[slice]:
        starts = range(0, self.m, self.block_rows)
        return (slice(start, min(start + self.block_rows, self.m)) for start in starts)

    def _tiles(self, dtype: torch.dtype) -> Iterator[tuple[slice, slice, Tensor]]:
        """Rows, columns and their entries. On a CPU, tiles are narrow to stay in the cache."""
        width = min(self.n, CPU_TILE_COLUMNS) if self.device.type == "cpu" else self.n
        buffer = None  # one serves every tile: fresh pages would cost more than the product
        for rows in self._spans():
            block = self.rows(rows.start, rows.stop)
            for start in range(0, self.n, width):
                columns = slice(start, start + width)
                tile = block[:, columns]
                if tile.dtype != dtype:
                    buffer = tile.new_empty(tile.shape, dtype=dtype) if buffer is None else buffer
                    tile = buffer[: len(tile), : tile.shape[1]].copy_(tile)
                yield rows, columns, tile

    def _forward(self, x: Tensor) -> Tensor:
        x = x + 0j if self.is_complex else x
        total = x.new_zeros(len(x), self.m)
        for rows, columns, tile in self._tiles(x.dtype):
            total[:, rows].addmm_(x[:, columns], tile.T)
        return total

    def _adjoint(self, g: Tensor) -> Tensor:
        g = g.conj_physical() if self.is_complex else g  # A^H g and conj(g) A have one real part
        total = g.new_zeros(len(g), self.n)
        for rows, columns, tile in self._tiles(g.dtype):
            total[:, columns].addmm_(g[:, rows], tile)
        return total.real.contiguous()

    def _row_energy(self) -> Tensor:
        total = torch.zeros(self.m, device=self.device)
        for rows, _, tile in self._tiles(torch.complex64 if self.is_complex else torch.float32):
            total[rows] += tile.norm(dim=1) ** 2
        return total
