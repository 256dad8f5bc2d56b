"""Solving symmetric positive definite systems. Vectors are rows."""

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
    shared: bool = True,
    objective: float | None = None,
    patience: int = 1,
) -> Tensor:
    """The solutions of system(x) = rhs, row by row, by preconditioned conjugate gradients.

    If `shared`, all rows have one system, and grow one subspace (O'Leary's block method).
    Otherwise each may have its own. A step lowers x . system(x) - 2 x . rhs by some gain. It stops
    after `patience` steps in a row that each gain less than tolerance^2 times all gains so far, or,
    given the value of a least-squares `objective` at 0, times what is left of that.
    """
    blocks = rhs.unsqueeze(axis := int(not shared))  # (blocks, rows in each, n)

    def applied(product: Product, x: Tensor) -> Tensor:
        return product(x.flatten(0, 1)).unsqueeze(axis)

    solution, residual = torch.zeros_like(blocks), blocks
    known: list[tuple[Tensor, Tensor]] = []
    total = blocks.new_zeros(blocks.shape[:2])
    small = 0
    for step in range(steps):
        if guess is not None and step == 0:
            directions = guess.unsqueeze(axis)
        else:
            directions = applied(preconditioner, residual)
        # Conjugacy to the last block is all that the recurrence needs, besides that to the guess.
        for earlier, images in known:
            directions = directions.baddbmm(directions @ images.mT, earlier, alpha=-1)
        directions, images = _orthonormal(directions, applied(system, directions))
        lengths = residual @ directions.mT
        solution = solution.baddbmm_(lengths, directions)
        residual = residual.baddbmm(lengths, images, alpha=-1)
        known = [*known[: guess is not None], (directions, images)]
        total += (gain := lengths.square().sum(2))
        enough = tolerance**2 * (total if objective is None else objective - total)
        small = small + 1 if (guess is None or step) and bool((gain <= enough).all()) else 0
        if small >= patience:
            break
    return solution.flatten(0, 1)


def galerkin(system: Product, rhs: Tensor, solutions: Tensor) -> Tensor:
    """The best solutions in the span of these rough ones, S: rhs S^T (S M S^T)^-1 S.

    rhs . solutions^T is then symmetric and positive semi-definite, however rough they were.
    """
    directions, _ = _orthonormal(solutions, system(solutions))
    return rhs @ directions.T @ directions


def _orthonormal(directions: Tensor, images: Tensor) -> tuple[Tensor, Tensor]:
    """Recombine so that directions . images is the identity. Dependent directions become 0."""
    gram = directions @ images.mT
    sizes = gram.diagonal(0, -2, -1).clamp_min(torch.finfo(gram.dtype).tiny ** 0.5).rsqrt()
    if gram.shape[-1] == 1:
        sizes = sizes[..., None] * (gram > 0)
        return sizes * directions, sizes * images
    scaled = (gram + gram.mT) / 2 * sizes[..., None, :] * sizes[..., None]
    values, vectors = torch.linalg.eigh(scaled.nan_to_num())
    kept = torch.where(values > 1e-6, values.abs().rsqrt(), 0)
    mixing = (vectors * kept[..., None, :]).mT * sizes[..., None, :]
    return mixing @ directions, mixing @ images
