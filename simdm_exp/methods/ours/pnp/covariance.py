"""Linear systems in the covariance A P A^T of the readings, from products with A and A^T alone."""

from functools import cached_property
from typing import NamedTuple

import torch
from torch import Tensor

from simdm_exp.methods._linear_systems import (
    Product,
    cholesky,
    conjugate_gradients,
    galerkin,
    woodbury,
)
from simdm_exp.priors.spectrum import dct, from_luma_chroma, idct, to_luma_chroma
from simdm_exp.randomness import Noise
from simdm_exp.sensing.operator import Operator
from simdm_exp.settings import Shape

# Up to here, tabulating the m x m covariance takes fewer products than iterating on it would.
MOST_TABULATED_ROWS = 1536
MOST_MODES, MOST_MODE_ENTRIES = 256, 2**23
CHUNK_VALUES = 2**20  # of pictures at a time, so that memory does not grow with their number
PROBES = 24
NO_LEAD = 0.7  # the last modes' share of the first ones' energy in the readings
TRACTABLE_SHARE = 0.15  # of the variance that the leading modes leave


class Effort(NamedTuple):
    tolerance: float
    most_steps: int


class Covariance:
    """K = A P A^T for a P that is diagonal in the luma-chroma DCT basis, or white if None.

    The picture's mean is left out of P. With non-negative patterns it outweighs all else by more
    than single precision can hold, so callers pass it to `solve` as a column of its own.
    `modes` orders the DCT coefficients by how strongly they are likely to show in the readings.
    """

    def __init__(
        self, operator: Operator, shape: Shape, variance: Tensor | None, modes: Tensor
    ) -> None:
        self.operator, self.shape, self.variance = operator, shape, variance
        self.chunk = max(1, CHUNK_VALUES // max(operator.n, operator.m))
        self.tabulated = operator.m <= MOST_TABULATED_ROWS
        count = 0 if self.tabulated else min(MOST_MODES, MOST_MODE_ENTRIES // operator.m)
        self.modes = modes[:count]
        self.row_energies = _if_orthogonal(operator) if variance is None else None

    def pictures(self, w: Tensor) -> Tensor:
        """P A^T w: (count, m) to (count, *shape)."""
        x = self.operator.adjoint(w.float()).view(-1, *self.shape)
        if self.variance is None:
            return x if self.row_energies is not None else x - x.mean((1, 2, 3), keepdim=True)
        return from_luma_chroma(idct(self.variance * dct(to_luma_chroma(x))))

    def __call__(self, w: Tensor) -> Tensor:
        """K w, in double precision."""
        return torch.cat([self.operator(self.pictures(v)) for v in w.split(self.chunk)]).double()

    def draw(self, noise: Noise, without: Tensor | None = None) -> Tensor:
        """Pictures of covariance P, less the modes `without`."""
        coefficients = noise.normal(*self.shape).sign() * self._amplitudes
        if without is not None:
            coefficients.flatten(1)[:, without] = 0
        return from_luma_chroma(idct(coefficients))

    @cached_property
    def diagonal(self) -> Tensor:
        if self.row_energies is not None:
            return _floored(self.row_energies)
        if self.tabulated:
            return _floored(self._table.diagonal())
        columns, rest = self._coarse
        return _floored(rest + columns.square().sum(0))

    @cached_property
    def least_tractable_noise(self) -> Tensor | float:
        """With less, a dozen iterations would stop far from the solution."""
        return 0.0 if self.is_exact else TRACTABLE_SHARE * self._coarse[1]

    @property
    def is_exact(self) -> bool:
        return self.tabulated or self.row_energies is not None

    def inverse(self, noise: Tensor, columns: Tensor) -> Product:
        """Of K + columns^T columns + diag(noise), if `is_exact`. Otherwise a preconditioner."""
        if self.row_energies is not None:
            return woodbury(self.diagonal + noise, columns)
        if not self.tabulated:
            coarse, rest = self._coarse
            return woodbury(rest + self._above_rounding(noise), coarse, columns)
        table = self._table.addmm(columns.T, columns)
        table.diagonal().add_(self._above_rounding(noise))
        return cholesky(table)

    def solve(
        self,
        rhs: Tensor,
        noise: Tensor,
        columns: Tensor,
        effort: Effort,
        guess: Tensor | None = None,
        inverse: Product | None = None,
    ) -> Tensor:
        """The rows of `rhs` times that inverse."""
        inverse = inverse or self.inverse(noise, columns)
        if self.is_exact:
            return inverse(rhs)
        noise = self._above_rounding(noise)
        return conjugate_gradients(
            lambda w: self(w).addcmul_(noise, w).addmm_(w @ columns.T, columns),
            inverse,
            rhs,
            guess,
            *effort,
        )

    def solve_for_form(
        self, rhs: Tensor, noise: Tensor, effort: Effort, guess: Tensor | None = None
    ) -> Tensor:
        """`solve`, such that rhs . solved^T is a true quadratic form even if it stops early."""
        solved = self.solve(rhs, noise, rhs[:0], effort, guess)
        if self.is_exact:
            return solved
        noise = self._above_rounding(noise)
        return galerkin(lambda w: self(w) + noise * w, rhs, solved)

    def _above_rounding(self, noise: Tensor) -> Tensor:
        return noise + 1e-6 * self.diagonal.clamp_min(self.diagonal.median())  # of float32 products

    @cached_property
    def _amplitudes(self) -> Tensor:
        if self.variance is not None:
            return self.variance.sqrt()
        amplitudes = torch.ones(self.shape, device=self.operator.device)
        amplitudes[0, 0, 0] = 0
        return amplitudes

    @cached_property
    def _table(self) -> Tensor:
        table = self(torch.eye(self.operator.m, device=self.operator.device))
        return (table + table.T) / 2

    @cached_property
    def _coarse(self) -> tuple[Tensor, Tensor]:
        """The readings of the leading modes, and each reading's variance from all the others."""
        operator, modes = self.operator, self.modes
        if len(modes):
            first, last = (self._readings_of(few).square().sum() for few in (modes[:4], modes[-4:]))
            # Modes that do not lead, as under a small blur, would cost much and gain nothing.
            modes = modes[:0] if last > NO_LEAD * first else modes
        rest = torch.zeros(operator.m, dtype=torch.float64, device=operator.device)
        for start in range(0, PROBES, self.chunk):
            noise = Noise(range(start, min(start + self.chunk, PROBES)), operator.device)
            rest += operator(self.draw(noise, modes)).double().square().sum(0) / PROBES
        return self._readings_of(modes), rest

    def _readings_of(self, modes: Tensor) -> Tensor:
        operator, amplitudes = self.operator, self._amplitudes.flatten()
        columns = [amplitudes.new_zeros(0, operator.m)]
        for some in modes.split(self.chunk) if len(modes) else []:
            coefficients = amplitudes.new_zeros(len(some), operator.n)
            coefficients.scatter_(1, some[:, None], amplitudes[some, None])
            columns.append(operator(from_luma_chroma(idct(coefficients.view(-1, *self.shape)))))
        return torch.cat(columns)


def _if_orthogonal(operator: Operator) -> Tensor | None:
    """The diagonal of A A^T if there is nothing off it, as for a mask or a transform."""
    signs = Noise(range(2), operator.device).normal(operator.m).sign()
    first, second = (operator(operator.adjoint(signs)) * signs).double()
    return first if bool(((first - second).abs() <= 1e-3 * first.abs()).all()) else None


def _floored(variance: Tensor) -> Tensor:
    """A ray that misses the picture has no variance at all."""
    return variance.clamp_min(1e-6 * variance.mean())
