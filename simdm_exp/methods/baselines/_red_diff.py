"""RED-diff: a variational view of diffusion priors (Mardani et al., 2024)."""

import math
from typing import Annotated

import torch
from pydantic import Field
from torch import Tensor

from simdm_exp.methods.back_projection import BackProjection
from simdm_exp.methods.base import Problem
from simdm_exp.methods.baselines.data_fit import GradientBaseline, real_rows
from simdm_exp.methods.baselines.dps import TRAINING_STEPS, ancestral_steps
from simdm_exp.priors.base import Denoiser
from simdm_exp.sensing.links import Link
from simdm_exp.settings import Count, Positive
from simdm_exp.tensors import cap_norms

BETAS = (0.9, 0.99)


class RedDiff(GradientBaseline):
    """Adam on the posterior's mean mu, while the level s falls through DDPM's schedule.

    The gradient is that of the misfit's mean square, plus weight * (mu - D(mu + s noise, s)) / n.
    The misfit is in pixel units, as for the published operators, whose rows have norm 1.
    """

    nfe: Annotated[Count, Field(ge=2, le=TRAINING_STEPS)] = 100
    weight: Positive = 0.25  # lambda
    rate: Positive = 0.1

    def title(self, link: Link | None = None) -> str:
        return f"RED-diff-{self.form(link)}".replace("-N", "")

    def __call__(self, problem: Problem, prior: Denoiser) -> Tensor:
        noise, misfit, operator = problem.noise(), self.misfit(problem, prior), real_rows(problem)
        denoise, norm = problem.denoiser(prior), problem.assumed_norms(prior)[:, None]
        # From the pseudo-inverse, which for so few random rows is about A^T y / n.
        mean = BackProjection()(problem, prior) * min(problem.operator.m / operator.n, 1)
        first, second = torch.zeros_like(mean), torch.zeros_like(mean)
        for count, now in enumerate(ancestral_steps(self.nfe), start=1):
            s = math.sqrt(1 / now.abar - 1)
            denoised = denoise(mean + s * noise.normal(*problem.shape), problem.full(s))
            residual, slope = misfit(operator(mean) / norm)
            fit = operator.adjoint(residual * slope) * norm / operator.m
            gradient = fit.view_as(mean) + self.weight * (mean - denoised)  # times n
            first = first.lerp(gradient, 1 - BETAS[0])
            second = second.lerp(gradient**2, 1 - BETAS[1])
            size = (second / (1 - BETAS[1] ** count)).sqrt() + 1e-8
            mean = mean - self.rate * first / (1 - BETAS[0] ** count) / size
            mean = cap_norms(mean, norm) if self.caps_norm(problem.link) else mean
        return mean
