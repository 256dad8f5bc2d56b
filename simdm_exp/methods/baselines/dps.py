"""Diffusion posterior sampling (Chung et al., 2023)."""

import math
from collections.abc import Callable, Iterator
from typing import Annotated, NamedTuple

import torch
import torch.nn.functional as F
from pydantic import Field
from torch import Tensor

from simdm_exp.methods.base import Problem, Work
from simdm_exp.methods.baselines.data_fit import GradientBaseline, Misfit, real_rows
from simdm_exp.priors.base import Denoiser
from simdm_exp.sensing.links import Link, Quantizer
from simdm_exp.settings import Auto, Count, NonNegative, Shape
from simdm_exp.tensors import cap_norms, per_image

TRAINING_STEPS = 1000
PASSES_PER_GRADIENT = 2.2  # a forward and a backward pass, in forward passes
# Tuned for 1000 steps. A residual that can reach zero bears a longer step than one that cannot.
EXACT_MODEL_STEP, INEXACT_MODEL_STEP = 0.08, 0.015
AMPLITUDE_STEP = 0.02
FADING_STEP, FADING_CLIP = 0.3, 3.0


class AncestralStep(NamedTuple):
    abar: float
    abar_before: float
    beta: float
    beta_tilde: float


def ancestral_steps(count: int) -> Iterator[AncestralStep]:
    """DDPM's linear schedule thinned to `count` steps, noisiest first."""
    betas = torch.linspace(1e-4, 0.02, TRAINING_STEPS, dtype=torch.float64)
    kept = torch.linspace(0, TRAINING_STEPS - 1, count, dtype=torch.float64).round().long()
    abar = (1 - betas).cumprod(0)[kept]
    before = torch.cat([abar.new_ones(1), abar[:-1]])
    beta = 1 - abar / before
    beta_tilde = beta * (1 - before) / (1 - abar)
    beta_tilde[0] = beta_tilde[1]
    table = torch.stack([abar, before, beta, beta_tilde], dim=1).flip(0)
    return (AncestralStep(*row) for row in table.tolist())


class Dps(GradientBaseline):
    nfe: Annotated[Count, Field(ge=2, le=TRAINING_STEPS)] = 1000
    step: NonNegative | Auto = "auto"
    one_bit_step: NonNegative = 0.42  # step * sqrt(n), where step is auto and y has two values
    # The step follows beta, and pixels that overshoot their range keep their gradient.
    fading: bool = False
    fading_step: NonNegative = FADING_STEP  # the factor on `step`, over nfe * beta
    least_variance: bool = False  # add noise of variance beta-tilde, unless the network has its own

    def title(self, link: Link | None = None) -> str:
        return f"DPS-{self.form(link)}"

    def planned_work(self, shape: Shape, m: int) -> Work:
        passes = 1 if self.quantizer_gradient == "literal" else PASSES_PER_GRADIENT
        return Work(passes * self.nfe, products=2 * self.nfe)

    def differentiates_prior(self, link: Link | None) -> bool:
        return not self.ignores_y(link)

    def __call__(self, problem: Problem, prior: Denoiser) -> Tensor:
        noise, misfit = problem.noise(), self.misfit(problem, prior)
        norm = problem.assumed_norms(prior)[:, None]
        zeta = self._zeta(problem, norm)
        x, clip = noise.normal(*problem.shape), FADING_CLIP if self.fading else 1
        guided = not self.ignores_y(problem.link)  # or the gradient is zero, and not worth taking
        for now in ancestral_steps(self.nfe):
            alpha, s = math.sqrt(now.abar), math.sqrt(1 / now.abar - 1)
            with torch.set_grad_enabled(guided):
                x.requires_grad_(guided)
                prediction = prior.predict(x / alpha, problem.full(s), problem.labels)
                x0 = prediction.denoised.clamp(prior.offset - clip, prior.offset + clip)
                x0 = cap_norms(x0, norm) if self.caps_norm(problem.link) else x0
                step = zeta * (self.fading_step * self.nfe * now.beta if self.fading else 1)
                correction = self._correction(x, x0, problem, misfit, norm, step) if guided else 0

            from_x0 = now.beta * math.sqrt(now.abar_before) / (1 - now.abar)
            from_x = (1 - now.abar_before) * math.sqrt(1 - now.beta) / (1 - now.abar)
            x = from_x0 * x0.detach() + from_x * x.detach() - correction
            variance = per_image(problem.full(now.beta), x)
            if prediction.variance_mix is not None:
                toward_tilde = (1 - prediction.variance_mix.detach()) / 2
                variance = variance * (now.beta_tilde / now.beta) ** toward_tilde
            elif self.least_variance:
                variance = variance * now.beta_tilde / now.beta
            if prediction.guidance is not None:
                x = x + variance * prediction.guidance.detach() / alpha
            if now.abar_before < 1:
                x = x + variance.sqrt() * noise.normal(*problem.shape)
        return x

    def _correction(
        self,
        x: Tensor,
        x0: Tensor,
        problem: Problem,
        misfit: Callable[[Tensor], Misfit],
        norm: Tensor,
        zeta: Tensor,
    ) -> Tensor:
        """Along the gradient of each image's own unsquared residual norm.

        Normalising the gradient in z divides out the link's slope, taken where the residual is.
        """
        z = real_rows(problem)(x0) / norm
        residual, slope = misfit(z.detach())
        return torch.autograd.grad(z, x, zeta * F.normalize(residual * slope))[0]

    def _zeta(self, problem: Problem, norm: Tensor) -> Tensor:
        """This makes the correction about `step` a pixel at any size, m and link."""
        return self.steps(problem) * math.sqrt(problem.operator.n) * norm / real_rows(problem).norm

    def steps(self, problem: Problem) -> Tensor | float:
        """`step`, or each image's automatic one.

        No image fits signs exactly, so their pull never fades, and at a fixed step a pixel it
        would overrun the prior in larger images.
        """
        if self.step != "auto":
            return self.step
        if self.knows_link and not isinstance(problem.link, Quantizer):
            return AMPLITUDE_STEP if problem.link and problem.link.even else EXACT_MODEL_STEP
        y = problem.y
        extreme = (y == y.amin(1, keepdim=True)) | (y == y.amax(1, keepdim=True))
        one_bit = self.one_bit_step / math.sqrt(problem.operator.n) / (1 if self.knows_link else 2)
        return torch.where(extreme.all(1, keepdim=True), one_bit, INEXACT_MODEL_STEP)
