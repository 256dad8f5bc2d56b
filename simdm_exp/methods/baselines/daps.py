"""Decoupled annealing posterior sampling (Zhang et al., 2024), in its version of August 2024."""

import math
from collections.abc import Callable
from itertools import pairwise
from typing import Annotated

from pydantic import Field
from torch import Tensor

from simdm_exp.methods.base import Problem
from simdm_exp.methods.baselines.data_fit import GradientBaseline, Misfit, real_rows
from simdm_exp.methods.baselines.langevin import LangevinSampler
from simdm_exp.priors.base import Denoiser
from simdm_exp.randomness import Noise
from simdm_exp.sensing.links import Link
from simdm_exp.settings import Count, Positive, Shape
from simdm_exp.tensors import cap_norms, norms

FIRST_LEVEL, LAST_LEVEL, LAST_NODE = 100.0, 0.1, 0.01


def polynomial_levels(first: float, last: float, count: int) -> list[float]:
    """`count` noise levels, evenly spaced in their seventh roots, followed by zero."""
    a, b = first ** (1 / 7), last ** (1 / 7)
    return [(a + i / max(count - 1, 1) * (b - a)) ** 7 for i in range(count)] + [0.0]


class Daps(GradientBaseline, LangevinSampler):
    levels: Annotated[Count, Field(ge=2)] = 200
    ode_steps: Count = 5
    probit_softness: Positive = 0.4
    tau: Positive = 0.01  # the noise that the data term assumes, in units of y
    step: Positive = 1.7  # of the reciprocal of the largest curvature; 2 is the stability limit

    @property
    def chains(self) -> int:
        return self.levels

    def title(self, link: Link | None = None) -> str:
        return f"DAPS-{self.form(link)}"

    def planned_nfe(self, shape: Shape) -> int:
        return self.levels * self.ode_steps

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

        def force(z: Tensor) -> tuple[Tensor, Tensor]:
            residual, slope = misfit(z / norm)
            # A bound on ||diag(f') A||, which is ||A|| itself for a linear link.
            steepness = norms(slope) + slope.abs().amax(1) * math.sqrt(operator.n)
            steepness = steepness.clamp_min(operator.norm)[:, None]
            eta = step / ((steepness / (norm * self.tau)) ** 2 + 1 / s**2)
            return residual * slope / (norm * self.tau**2), eta

        return self.run_chain(x0, s, force, operator, noise)
