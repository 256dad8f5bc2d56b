"""Langevin dynamics near a given image, as DAPS and PnP-OneBit run between denoisings."""

import math
from abc import abstractmethod
from collections.abc import Callable
from functools import partial

import torch
from torch import Tensor

from simdm_exp.methods.base import PosteriorSampler, Work
from simdm_exp.randomness import Noise
from simdm_exp.sensing.operator import Operator
from simdm_exp.settings import Count, Shape

LARGEST_ROW_SPACE = 2**15

# From A x to the data term's gradient in A x, and each image's step.
Force = Callable[[Tensor], tuple[Tensor, Tensor]]


def largest_row_space(n: int, steps: int) -> int:
    """The most rows worth factoring: that costs m pairs of products, and m^2 numbers of memory."""
    return min(n // 2, 2 * steps, LARGEST_ROW_SPACE)


def chain_work(nfe: int, chains: int, steps: int, row_share: float) -> Work:
    """`row_share` is m / n for chains in the row space, and otherwise 1."""
    return Work(nfe, 2 * chains * steps * row_share + 3 * chains)


class LangevinSampler(PosteriorSampler):
    """A method that runs a chain of Langevin steps between its denoisings."""

    langevin_steps: Count = 100
    row_space: bool = True  # the same chain in m dimensions instead of n, where that is faster

    @property
    @abstractmethod
    def chains(self) -> int: ...

    def planned_work(self, shape: Shape, m: int) -> Work:
        share = m / math.prod(shape) if self._in_row_space(m, math.prod(shape)) else 1
        return chain_work(self.planned_nfe(shape), self.chains, self.langevin_steps, share)

    def planned_memory(self, shape: Shape, m: int) -> int:
        """A A^T and its factor."""
        return 8 * m**2 if self._in_row_space(m, math.prod(shape)) else 0

    def run_chain(
        self, x0: Tensor, s: float, force: Force, operator: Operator, noise: Noise
    ) -> Tensor:
        row_space = self._in_row_space(operator.m, operator.n)
        return sample_near(x0, s, self.langevin_steps, force, operator, noise, row_space)

    def _in_row_space(self, m: int, n: int) -> bool:
        return self.row_space and m <= largest_row_space(n, self.chains * self.langevin_steps)


def sample_near(
    x0: Tensor,
    s: float,
    steps: int,
    force: Force,
    operator: Operator,
    noise: Noise,
    row_space: bool,
) -> Tensor:
    """From x0, towards exp(-data term - ||x - x0||^2 / 2 s^2). x0 is (batch, n).

    In the row space of A a step costs m^2 in place of mn, and the samples have the same law.
    """
    factor = operator.row_factor if row_space and not operator.orthogonal_rows else None
    z0, size = operator(x0), operator.n if factor is None else operator.m
    move, free_variance = x0.new_zeros(len(x0), size), x0.new_zeros(len(x0), 1)
    for _ in range(steps):
        pull, eta = force(z0 + (operator(move) if factor is None else move @ factor.T))
        gradient = (operator.adjoint(pull) if factor is None else pull @ factor) + move / s**2
        move = move - eta * gradient + (2 * eta).sqrt() * noise.normal(size)
        free_variance = (1 - eta / s**2) ** 2 * free_variance + 2 * eta
    if factor is None:
        return x0 + move
    # With A = L Q^T, the chain ran in the coordinates Q^T x. Where A is blind, it is a
    # Gaussian walk, whose end is drawn at once. Q c = A^T L^-T c puts the two together.
    free = free_variance.sqrt() * noise.normal(operator.n)
    solve = partial(torch.linalg.solve_triangular, left=False)
    missing = move - solve(factor.T, operator(free), upper=True)
    return x0 + free + operator.adjoint(solve(factor, missing, upper=False))
