"""The paper's methods: SIM-DMS, SIM-DMIS and SIM-DMFIS (Tang et al., 2025, section 3)."""

import math
from typing import Annotated

import torch
from pydantic import Field
from torch import Tensor

from simdm_exp.diffusion import ode, schedule
from simdm_exp.diffusion.solver import Solver
from simdm_exp.methods.back_projection import back_project, project
from simdm_exp.methods.base import Method, Problem
from simdm_exp.priors.base import Denoiser
from simdm_exp.sensing.links import Link
from simdm_exp.settings import Auto, Count, Fraction, Positive
from simdm_exp.tensors import per_image

# Automatically, C_s' = typical norm / mu and C_s = LEVEL_RATIO * C_s' * rms(y). At 1 the level
# would be the noise's own; a little more leaves less of it in the picture.
LEVEL_RATIO = 1.25


def _titled(name: str, solver: Solver) -> str:
    return f"{name} (paper's grid)" if solver.start == "grid" else name


class PartialStart(Method):
    """Treats the scaled back-projection as a noisy image at the time t*."""

    needs_iid = True

    c_s: Positive | Auto = "auto"
    c_s_prime: Positive | Auto = "auto"
    # These scale the automatic constants, and so can be tuned over one range for any size and link.
    contrast: Positive = 1.0
    level_ratio: Positive = LEVEL_RATIO

    def start(self, problem: Problem, prior: Denoiser) -> tuple[Tensor, Tensor]:
        """alpha_t* C_s' A^T y / m, and t* with sigma / alpha = C_s / sqrt(m)."""
        if self.c_s_prime == "auto":
            y, b, mu = project(problem, prior)
            c_s_prime = self.contrast * prior.typical_norm(problem.shape) / mu
        else:
            y, b = problem.y, back_project(problem, problem.y)
            c_s_prime = problem.full(self.c_s_prime)
        if self.c_s == "auto":
            c_s = self.level_ratio * c_s_prime.double() * y.square().mean(1).sqrt()
        else:
            c_s = problem.full(self.c_s, torch.float64)
        t_star = schedule.time_at(c_s / math.sqrt(problem.operator.m))
        return per_image(schedule.alpha(t_star) * c_s_prime, b) * b, t_star


class SimDms(PartialStart):
    """Sample from t*."""

    nfe: Count = 50
    solver: Solver = Solver()

    def title(self, link: Link | None = None) -> str:
        return _titled("SIM-DMS", self.solver)

    def __call__(self, problem: Problem, prior: Denoiser) -> Tensor:
        x, t_star = self.start(problem, prior)
        return ode.sample(problem.denoiser(prior), x, t_star, self.nfe, self.solver)


class RoundTrip(Method):
    """Inverts up to T, then samples all the way down. The two share the `nfe` evaluations."""

    needs_iid = True

    nfe: Annotated[Count, Field(ge=2)] = 150
    inversion_share: Fraction = 0.333
    solver: Solver = Solver()

    def round_trip(self, denoise: ode.Denoise, x: Tensor, start: Tensor) -> Tensor:
        steps = min(max(round(self.nfe * self.inversion_share), 1), self.nfe - 1)
        noise = ode.invert(denoise, x, start, steps, self.solver)
        top = torch.full_like(start, schedule.T_MAX)
        return ode.sample(denoise, noise, top, self.nfe - steps, self.solver)


class SimDmis(PartialStart, RoundTrip):
    """Invert from t*, then sample."""

    def title(self, link: Link | None = None) -> str:
        return _titled("SIM-DMIS", self.solver)

    def __call__(self, problem: Problem, prior: Denoiser) -> Tensor:
        return self.round_trip(problem.denoiser(prior), *self.start(problem, prior))


class SimDmfis(RoundTrip):
    """Invert A^T y / m in full, as if it were a clean image, then sample. It has no constants."""

    def title(self, link: Link | None = None) -> str:
        return _titled("SIM-DMFIS", self.solver)

    def __call__(self, problem: Problem, prior: Denoiser) -> Tensor:
        start = problem.full(schedule.T_MIN, torch.float64)
        return self.round_trip(problem.denoiser(prior), back_project(problem, problem.y), start)
