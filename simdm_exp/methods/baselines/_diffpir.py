"""Denoising diffusion models for plug-and-play image restoration (Zhu et al., 2023)."""

import math
from collections.abc import Callable
from itertools import pairwise
from typing import Annotated

import torch
from pydantic import Field
from torch import Tensor

from simdm_exp.methods.base import Problem, Work
from simdm_exp.methods.baselines.data_fit import GradientBaseline, Misfit, real_rows
from simdm_exp.methods.baselines.dps import TRAINING_STEPS, ancestral_steps
from simdm_exp.priors.base import Denoiser
from simdm_exp.sensing.links import Link, Quantizer
from simdm_exp.sensing.operator import Operator
from simdm_exp.settings import Count, Positive, Shape
from simdm_exp.tensors import cap_norms

LEAST_NOISE = 0.001  # that is assumed of a noiseless link, as in the authors' code
MOMENTUM = 0.4


class DiffPir(GradientBaseline):
    """Denoise, move the result towards y by a proximal step, and add noise again.

    At the level s, with x0 = D(x, s), the misfit r and its assumed noise s_y:

        v = argmin |r(v)|^2 / s_y^2 + weight * |v - x0|^2 / s^2
        x = v + s' * (sqrt(1 - zeta) * (x - v) / s + sqrt(zeta) * noise)
    """

    nfe: Annotated[Count, Field(ge=2, le=TRAINING_STEPS)] = 100
    weight: Positive = 7.0  # lambda
    zeta: Annotated[float, Field(ge=0, le=1)] = 0.3
    proximal_steps: Count = 12

    def title(self, link: Link | None = None) -> str:
        return f"DiffPIR-{self.form(link)}".replace("-N", "")

    def planned_work(self, shape: Shape, m: int) -> Work:
        return Work(self.nfe, products=2 * self.nfe * self.proximal_steps)

    def levels(self) -> list[float]:
        """DDPM's, at times that crowd towards the end as a square root."""
        schedule = [math.sqrt(1 / now.abar - 1) for now in ancestral_steps(TRAINING_STEPS)]
        passed = (TRAINING_STEPS * math.sqrt(i / (self.nfe - 1)) for i in range(self.nfe))
        return [schedule[min(int(steps), TRAINING_STEPS - 1)] for steps in passed]

    def __call__(self, problem: Problem, prior: Denoiser) -> Tensor:
        noise, misfit, levels = problem.noise(), self.misfit(problem, prior), self.levels()
        denoise, norm = problem.denoiser(prior), problem.assumed_norms(prior)[:, None]
        operator, variance = real_rows(problem), self._assumed_variance(problem)
        x = levels[0] * noise.normal(*problem.shape)
        for s, next_s in pairwise([*levels, 0.0]):
            x0 = denoise(x, problem.full(s)).clamp(prior.offset - 1, prior.offset + 1)
            x0 = cap_norms(x0, norm) if self.caps_norm(problem.link) else x0
            if next_s:
                rho = self.weight * variance / s**2
                v = proximal(x0, rho, misfit, operator, norm, self.proximal_steps)
                fresh = math.sqrt(self.zeta) * noise.normal(*problem.shape)
                x = v + next_s * (math.sqrt(1 - self.zeta) * (x - v) / s + fresh)
        return x0

    def _assumed_variance(self, problem: Problem) -> Tensor:
        """s_y^2, as (batch, 1)."""
        link = problem.link
        if link is None or not self.knows_link:
            return problem.full(self.probit_softness**2)[:, None]
        softness = self.probit_softness if isinstance(link, Quantizer) else LEAST_NOISE
        return link.noise_variance(problem.y.float()).mean(1, keepdim=True) + softness**2


def proximal(
    x0: Tensor,
    rho: Tensor,
    misfit: Callable[[Tensor], Misfit],
    operator: Operator,
    norm: Tensor,
    steps: int,
) -> Tensor:
    """argmin |r(A v / R)|^2 + rho |v - x0|^2, with rho and the norm R as (batch, 1).

    The minimum is v = x0 + A^T u / R, where the (batch, m) multipliers solve rho u + r r' = 0.
    Each step is Newton's, with A A^T replaced by its bound |A|^2, plus momentum. No step moves
    z by more than its own deviation, since a link may be flat where z now is.
    """
    bound = (operator.norm / norm) ** 2
    v = x0.flatten(1)
    u = move = x0.new_zeros(len(x0), operator.m)
    for _ in range(steps):
        residual, slope = misfit(operator(v) / norm)
        newton = -(rho * u + residual * slope) / (rho + slope**2 * bound)
        move = torch.clamp(newton + MOMENTUM * move, -1 / bound, 1 / bound)
        u = u + move
        v = x0.flatten(1) + operator.adjoint(u) / norm
    return v.view_as(x0)
