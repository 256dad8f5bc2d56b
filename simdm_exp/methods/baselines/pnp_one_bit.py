"""PnP-OneBit (Ma, Wu and Liu), Algorithm 2: Langevin steps on y alternate with DDIM runs."""

import math
from itertools import pairwise
from typing import Annotated

import torch
from pydantic import Field
from torch import Tensor

from simdm_exp.diffusion.ode import Denoise
from simdm_exp.errors import UserError
from simdm_exp.methods.base import Problem, SideInformation
from simdm_exp.methods.baselines.data_fit import cell_score
from simdm_exp.methods.baselines.dps import TRAINING_STEPS, ancestral_steps
from simdm_exp.methods.baselines.langevin import LangevinSampler
from simdm_exp.priors.base import Denoiser
from simdm_exp.randomness import Noise
from simdm_exp.sensing.links import Link, OneBit
from simdm_exp.settings import Count, NonNegative, Positive, Shape
from simdm_exp.tensors import cap_norms

Share = Annotated[float, Field(ge=0, le=1)]
LONGEST_STABLE_STEP = 1.7  # over the largest curvature; 2 is the limit


class PnpOneBit(LangevinSampler):
    rounds: Count = 100
    first_level: Positive = 10.0
    decay: Share = 0.9
    last_level: Positive = 0.2  # published: 0.3
    step: Positive = 0.01  # shortened where it would be unstable
    ddim_steps: Annotated[Count, Field(le=TRAINING_STEPS)] = 100  # over the whole schedule
    eta: Share = 0.5
    least_noise: NonNegative = 0.16  # that the likelihood assumes; 0 keeps to the sensor's

    @property
    def chains(self) -> int:
        return self.rounds

    @property
    def needs(self) -> frozenset[SideInformation]:
        return super().needs | {"link"}

    def title(self, link: Link | None = None) -> str:
        return "PnP-OneBit"

    def check(self, link: Link | None, shape: Shape) -> None:
        super().check(link, shape)
        self._assumed_noise(_one_bit(link))

    def planned_nfe(self, shape: Shape) -> int:
        return sum(map(len, self.descents()))

    def descents(self) -> list[list[float]]:
        """For each round, its noise level and then the points of the DDIM grid below it."""
        schedule = [math.sqrt(1 / now.abar - 1) for now in ancestral_steps(TRAINING_STEPS)]
        grid = [schedule[i * TRAINING_STEPS // self.ddim_steps] for i in range(self.ddim_steps)]
        tops = (max(self.first_level * self.decay**k, self.last_level) for k in range(self.rounds))
        return [[rho, *(s for s in grid if s < rho)] for rho in tops]

    def __call__(self, problem: Problem, prior: Denoiser) -> Tensor:
        noise, norm = problem.noise(), problem.assumed_norms(prior)[:, None]
        x = noise.normal(*problem.shape)
        for levels in self.descents():
            z = self.consult_signs(x.flatten(1), levels[0], problem, norm, noise).view_as(x)
            x = self.ddim(z, levels, problem.denoiser(prior), noise)
            x = cap_norms(x, norm) if self.cap_norm else x
        return x

    def consult_signs(
        self, x: Tensor, rho: float, problem: Problem, norm: Tensor, noise: Noise
    ) -> Tensor:
        """Sample near x, under the probit loss -sum ln Phi(y_i a_i.z / (norm * noise))."""
        link, operator = _one_bit(problem.link), problem.operator
        score, spread = cell_score(link, problem.y.float()), self._assumed_noise(link)
        curvature = (operator.norm / (norm * spread)) ** 2 + 1 / rho**2
        kappa = (LONGEST_STABLE_STEP / curvature).clamp(max=self.step)

        def force(z: Tensor) -> tuple[Tensor, Tensor]:
            return -score(z / norm, spread) / norm, kappa

        return self.run_chain(x, rho, force, operator, noise)

    def ddim(self, x: Tensor, levels: list[float], denoise: Denoise, noise: Noise) -> Tensor:
        kept = math.sqrt(1 - self.eta**2)
        for s, next_s in pairwise([*levels, 0.0]):
            x0 = denoise(x, x.new_full((len(x),), s))
            x = x0 + next_s * (kept * (x - x0) / s + self.eta * noise.normal(*x.shape[1:]))
        return x

    def _assumed_noise(self, link: OneBit) -> float:
        at_threshold = float(
            link.noise_deviation(torch.ones(1, 1, dtype=torch.float64, device="cpu"))
        )
        if not (spread := max(at_threshold, self.least_noise)):
            raise UserError("PnP-OneBit's likelihood needs noise. Set method.least_noise above 0.")
        return spread


def _one_bit(link: Link | None) -> OneBit:
    if not isinstance(link, OneBit):
        raise UserError("PnP-OneBit handles only measurement=one_bit. Use that, or another method.")
    return link
