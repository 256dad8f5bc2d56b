"""Decoupled annealing posterior sampling (Zhang et al., 2024), in its version of August 2024."""

import math
from collections.abc import Callable
from functools import partial
from itertools import pairwise
from typing import Annotated

import torch
from pydantic import Field
from torch import Tensor

from simdm_exp.methods.base import Problem, Work
from simdm_exp.methods.baselines.data_fit import GradientBaseline, Misfit, real_rows
from simdm_exp.priors.base import Denoiser
from simdm_exp.randomness import Noise
from simdm_exp.sensing.links import Link
from simdm_exp.sensing.operator import Operator
from simdm_exp.settings import Count, Positive, Shape
from simdm_exp.tensors import cap_norms, norms

FIRST_LEVEL, LAST_LEVEL, LAST_NODE = 100.0, 0.1, 0.01
LARGEST_ROW_SPACE = 2**15


def polynomial_levels(first: float, last: float, count: int) -> list[float]:
    """`count` noise levels, evenly spaced in their seventh roots, followed by zero."""
    a, b = first ** (1 / 7), last ** (1 / 7)
    return [(a + i / max(count - 1, 1) * (b - a)) ** 7 for i in range(count)] + [0.0]


class Daps(GradientBaseline):
    levels: Annotated[Count, Field(ge=2)] = 200
    ode_steps: Count = 5
    langevin_steps: Count = 100
    probit_softness: Positive = 0.4
    tau: Positive = 0.01  # the noise that the data term assumes, in units of y
    step: Positive = 1.7  # of the reciprocal of the largest curvature; 2 is the stability limit
    row_space: bool = True  # the same chain in m dimensions instead of n, where that is faster

    def title(self, link: Link | None = None) -> str:
        return f"DAPS-{self.form(link)}"

    def planned_nfe(self, shape: Shape) -> int:
        return self.levels * self.ode_steps

    def planned_work(self, shape: Shape, m: int) -> Work:
        products = 2 * self.levels * self.langevin_steps
        shrink = m / math.prod(shape) if self.row_space and 2 * m <= math.prod(shape) else 1
        return Work(self.planned_nfe(shape), products * shrink + 3 * self.levels)

    def planned_memory(self, shape: Shape, m: int) -> int:
        """A A^T and its factor."""
        return 8 * m**2 if m <= self._largest_row_space(math.prod(shape)) else 0

    def __call__(self, problem: Problem, prior: Denoiser) -> Tensor:
        noise, misfit = problem.noise(), self.misfit(problem, prior)
        denoise, norm = problem.denoiser(prior), problem.assumed_norms(prior)[:, None]
        x = FIRST_LEVEL * noise.normal(*problem.shape)
        levels = polynomial_levels(FIRST_LEVEL, LAST_LEVEL, self.levels)
        for i, (s, next_s) in enumerate(pairwise(levels)):
            for u, next_u in pairwise(polynomial_levels(s, LAST_NODE, self.ode_steps)):
                x = x.lerp(denoise(x, problem.full(u)), 1 - next_u / u)
            x = cap_norms(x, norm) if self.caps_norm(problem.link) else x
            step = self.step * (1 - 0.99 * i / self.levels)
            x = self.langevin(x.flatten(1), s, step, problem, misfit, norm, noise).view(x.shape)
            x = x + next_s * noise.normal(*problem.shape)
        return x

    def langevin(
        self,
        x0: Tensor,
        s: float,
        step: float,
        problem: Problem,
        misfit: Callable[[Tensor], Misfit],
        norm: Tensor,
        noise: Noise,
    ) -> Tensor:
        """Sample exp(-U), with U = ||F(x) - y||^2 / 2 tau^2 + ||x - x0||^2 / 2 s^2."""
        operator = real_rows(problem)
        factor = operator.row_factor if self._row_space_pays(operator) else None
        z0, size = operator(x0), operator.n if factor is None else operator.m
        move, free_variance = x0.new_zeros(len(x0), size), torch.zeros_like(norm)
        for _ in range(self.langevin_steps):
            z = z0 + (operator(move) if factor is None else move @ factor.T)
            residual, slope = misfit(z / norm)
            # A bound on ||diag(f') A||, which is ||A|| itself for a linear link.
            steepness = norms(slope) + slope.abs().amax(1) * math.sqrt(operator.n)
            steepness = steepness.clamp_min(operator.norm)[:, None]
            eta = step / ((steepness / (norm * self.tau)) ** 2 + 1 / s**2)
            pull = residual * slope / (norm * self.tau**2)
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

    def _row_space_pays(self, operator: Operator) -> bool:
        return not operator.orthogonal_rows and operator.m <= self._largest_row_space(operator.n)

    def _largest_row_space(self, n: int) -> int:
        """Factoring A A^T costs m pairs of products, and m^2 numbers of memory."""
        products = 2 * self.levels * self.langevin_steps
        return min(n // 2, products, LARGEST_ROW_SPACE) if self.row_space else 0
