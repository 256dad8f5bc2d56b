"""Solving symmetric positive definite systems. Vectors are rows."""

import math
from collections.abc import Callable
from functools import partial

import torch
from torch import Tensor

Product = Callable[[Tensor], Tensor]

SINGLE_REACH = 500.0  # its square times float32's rounding is still well below 1


def cholesky(matrix: Tensor) -> Product:
    """The inverse of `matrix`, whose diagonal is raised in place if rounding has spoilt it."""
    factor, failed = torch.linalg.cholesky_ex(matrix.T)
    for share in (1e-6, 1e-5, 1e-4, 1e-3):
        if failed:
            matrix.diagonal().add_(share * matrix.diagonal().median())
            factor, failed = torch.linalg.cholesky_ex(matrix.T)
    divide = partial(torch.linalg.solve_triangular, left=False)
    return lambda r: divide(factor, divide(factor.T, r, upper=True), upper=False)


def woodbury(diagonal: Tensor, *blocks: Tensor) -> Product:
    """The inverse of D + U^T U, where D = diag(diagonal) and U is the `blocks` stacked:

        D^-1/2 (I - V^T (I + V V^T)^-1 V) D^-1/2,  with V = U D^-1/2.

    A block in single precision is used so, unless its rounding would outweigh D.
    """
    root = diagonal.rsqrt()
    whitened = [block * root.to(block.dtype) for block in blocks if len(block)]
    if not whitened:
        return lambda r: r / diagonal
    if any(v.dtype != root.dtype and v.norm(dim=1).max() > SINGLE_REACH for v in whitened):
        whitened = [v.double() for v in whitened]

    def crossed(a: Tensor, b: Tensor) -> Tensor:
        larger = a if len(a) > len(b) else b  # which is not copied
        return (a.to(larger) @ b.to(larger).T).double()

    inner = torch.cat([torch.cat([crossed(a, b) for b in whitened], 1) for a in whitened])
    inner.diagonal().add_(1)
    inner_inverse, sizes = cholesky(inner), [len(block) for block in whitened]

    def inverse(r: Tensor) -> Tensor:
        r = r * root
        parts = inner_inverse(torch.cat([(r.to(v.dtype) @ v.T).double() for v in whitened], 1))
        for part, v in zip(parts.split(sizes, 1), whitened, strict=True):
            r -= part.to(v.dtype) @ v
        return r.mul_(root)

    return inverse


def conjugate_gradients(
    system: Product,
    preconditioner: Product,
    rhs: Tensor,
    guess: Tensor | None,
    tolerance: float,
    steps: int,
) -> Tensor:
    """Solve for all rows of `rhs` in one growing subspace, which each row's progress enlarges.

    It stops once a step adds less than tolerance^2 to every row's rhs . solution.
    """
    solution, residual = torch.zeros_like(rhs), rhs.clone()
    known: list[tuple[Tensor, Tensor]] = []
    for step in range(steps):
        warm = guess is not None and step == 0
        directions = guess if guess is not None and warm else preconditioner(residual)
        # Conjugacy to the last block is all that the recurrence needs, besides that to the guess.
        for earlier, images in known:
            directions = directions - directions @ images.T @ earlier
        directions, images = _orthonormal(directions, system(directions))
        lengths = residual @ directions.T
        solution, residual = solution + lengths @ directions, residual - lengths @ images
        known = [*known[: guess is not None], (directions, images)]
        gained, total = lengths.square().sum(1), (solution * rhs).sum(1)
        if not warm and bool((gained <= tolerance**2 * total).all()):
            break
    return solution


def minimise(
    normal: Product, rhs: Tensor, preconditioner: Product, steps: int, tolerance: float
) -> Tensor:
    """1 - 2 c . rhs + c . normal(c), by conjugate gradients for each row by itself.

    It stops once a step gains less than `tolerance` of what is left.
    """

    def ratio(numerator: Tensor, denominator: Tensor) -> Tensor:
        return torch.where(denominator > 0, numerator / denominator, 0)  # 0 once a row is exact

    c, residual, direction = torch.zeros_like(rhs), rhs, preconditioner(rhs)
    energy = (residual * direction).sum(1, keepdim=True)
    objective = torch.ones_like(energy)
    for step in range(steps):
        image = normal(direction)
        length = ratio(energy, (direction * image).sum(1, keepdim=True))
        c, residual, gained = c + length * direction, residual - length * image, length * energy
        objective = objective - gained
        if step == steps - 1 or (gained <= tolerance * objective).all():
            break
        downhill = preconditioner(residual)
        before, energy = energy, (residual * downhill).sum(1, keepdim=True)
        direction = downhill + ratio(energy, before) * direction
    return c


def galerkin(system: Product, rhs: Tensor, solutions: Tensor) -> Tensor:
    """The best solutions in the span of these rough ones, S: rhs S^T (S M S^T)^-1 S.

    rhs . solutions^T is then symmetric and positive semi-definite, however rough they were.
    """
    directions, _ = _orthonormal(solutions, system(solutions))
    return rhs @ directions.T @ directions


def _orthonormal(directions: Tensor, images: Tensor) -> tuple[Tensor, Tensor]:
    """Recombine so that directions . images is the identity. Dependent directions become 0."""
    gram = directions @ images.T
    sizes = gram.diagonal().clamp_min(math.ulp(0.0) ** 0.5).rsqrt()
    values, vectors = torch.linalg.eigh((gram + gram.T) / 2 * sizes * sizes[:, None])
    mixing = (vectors * torch.where(values > 1e-6, values.abs().rsqrt(), 0)).T * sizes
    return mixing @ directions, mixing @ images
