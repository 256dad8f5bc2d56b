"""OneShot (Liu and Liu, 2022): project the back-projection on the range of a GAN."""

import math
from typing import Literal

import torch
from torch import Tensor

from simdm_exp.methods.back_projection import back_project, project
from simdm_exp.methods.base import Baseline, Problem
from simdm_exp.priors.gan import LATENTS, GanPrior
from simdm_exp.sensing.links import Link
from simdm_exp.settings import Count, NonNegative, Positive, Shape
from simdm_exp.tensors import norms, per_image


class OneShot(Baseline):
    path: str | None = None  # the generator; the shipped one by default
    # "norm" gives b the image's norm, as published, though most of b is noise.
    # "signal" gives that norm to the part of b that is signal.
    scaling: Literal["signal", "norm"] = "signal"
    restarts: Count = 3
    steps: Count = 100
    rate: Positive = 0.1
    penalty: NonNegative = 0.001

    def title(self, link: Link | None = None) -> str:
        return "OneShot"

    def planned_nfe(self, shape: Shape) -> int:
        return self.restarts * (self.steps + 1)

    def own_prior(self) -> GanPrior:
        return GanPrior(self.path)

    def __call__(self, problem: Problem, prior: GanPrior) -> Tensor:
        if self.scaling == "signal":
            _, b, size = project(problem, prior)
        else:
            b = back_project(problem, problem.y)
            size = norms(b).clamp_min(1e-12)
        target = b * per_image(problem.assumed_norms(prior) / size, b)

        def attempt(latents: Tensor) -> tuple[Tensor, Tensor]:
            images = prior(latents)
            distance = (images - target).square().mean((1, 2, 3))
            return images, distance + self.penalty * latents.square().sum(1)

        noise, best, lowest = problem.noise(), torch.zeros_like(b), problem.full(math.inf)
        for _ in range(self.restarts):
            latents = noise.normal(LATENTS).requires_grad_()
            optimizer = torch.optim.Adam([latents], lr=self.rate)
            for _ in range(self.steps):
                with torch.enable_grad():
                    optimizer.zero_grad()
                    attempt(latents)[1].sum().backward()
                optimizer.step()
            images, objective = attempt(latents.detach())
            worse = objective >= lowest  # false for NaN, so a divergence is passed on, not hidden
            best = torch.where(worse.view(-1, 1, 1, 1), best, images)
            lowest = torch.minimum(lowest, objective)
        return best
