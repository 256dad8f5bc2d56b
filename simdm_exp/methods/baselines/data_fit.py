"""How DPS and DAPS compare z = A x / ||x|| with the measurements."""

import logging
import math
from collections.abc import Callable
from typing import Literal, NamedTuple

import torch
from torch import Tensor

from simdm_exp.errors import UserError
from simdm_exp.methods.back_projection import project
from simdm_exp.methods.base import PosteriorSampler, Problem, SideInformation
from simdm_exp.methods.truncated_normal import mills_ratio, truncated_normal
from simdm_exp.priors.base import Prior
from simdm_exp.sensing.even_links import MagnitudeBit, polar
from simdm_exp.sensing.links import Link, OneBit, Quantizer
from simdm_exp.sensing.operator import Operator
from simdm_exp.settings import Positive, Shape

log = logging.getLogger(__name__)


class Misfit(NamedTuple):
    """Half the squared residual has the gradient residual * slope in z."""

    residual: Tensor
    slope: Tensor


def real_rows(problem: Problem) -> Operator:
    even = problem.link is not None and problem.link.even
    return problem.operator.real_form if even else problem.operator


def interval_score(z: Tensor, low: Tensor, high: Tensor, spread: Tensor | float) -> Tensor:
    """The derivative in z of log P(low < z + spread * noise < high)."""
    return truncated_normal((low - z) / spread, (high - z) / spread).mean / spread


def cell_score(link: Quantizer, y: Tensor) -> Callable[[Tensor, Tensor | float], Tensor]:
    """`interval_score` for the cells of y, as a function of z and the spread."""
    if isinstance(link, OneBit | MagnitudeBit):  # a half-line needs fewer special functions
        return lambda z, spread: y * mills_ratio(y * (z - link.threshold) / spread) / spread
    low, high = link.cell(y)
    return lambda z, spread: interval_score(z, low, high, spread)


class GradientBaseline(PosteriorSampler):
    """A baseline in its two forms: -N is told the link, and -L takes it to be linear."""

    knows_link: bool = True
    # How -N differentiates a quantiser. A smooth link always uses its own derivative.
    quantizer_gradient: Literal["probit", "literal", "straight_through"] = "probit"
    probit_softness: Positive = 0.3  # added in quadrature to the sensor's noise

    @property
    def needs(self) -> frozenset[SideInformation]:
        return super().needs | {"link"} if self.knows_link else super().needs

    @property
    def retrieves_phase(self) -> bool:
        return self.knows_link

    def form(self, link: Link | None) -> str:
        if not self.knows_link:
            return "L"
        variant = self.quantizer_gradient.replace("_", "-")
        return f"N ({variant})" if isinstance(link, Quantizer) else "N"

    def caps_norm(self, link: Link | None) -> bool:
        quantized = self.knows_link and isinstance(link, Quantizer)
        return self.cap_norm and quantized and self.quantizer_gradient == "probit"

    def ignores_y(self, link: Link | None) -> bool:
        quantized = self.knows_link and isinstance(link, Quantizer)
        return quantized and self.quantizer_gradient == "literal"

    def check(self, link: Link | None, shape: Shape) -> None:
        super().check(link, shape)
        least_squares = not isinstance(link, Quantizer) or self.quantizer_gradient != "probit"
        if (
            self.knows_link
            and link
            and link.noise_model
            and least_squares
            and not link.has_gaussian_noise
        ):
            log.warning(
                "%s fits by least squares, as published, and this noise is not Gaussian.",
                self.title(link),
            )
        if self.ignores_y(link):
            log.warning(
                "%s never sees y, because a quantiser's derivative is zero: its pictures are "
                "unconditional samples. method.quantizer_gradient=probit uses the measurements.",
                self.title(link),
            )

    def misfit(self, problem: Problem, prior: Prior) -> Callable[[Tensor], Misfit]:
        """As a function of the outputs of `real_rows(problem)`."""
        misfit = self._misfit(problem, prior)
        if problem.link is None or not problem.link.even:
            return misfit

        def through_amplitude(z: Tensor) -> Misfit:
            size, phase = polar(z, problem.operator.m)
            root = math.sqrt(phase.shape[2])
            residual, slope = misfit(size / root)
            slope = slope.repeat_interleave(phase.shape[2], dim=1) / root
            return Misfit((residual[..., None] * phase).flatten(1), slope)

        return through_amplitude

    def _misfit(self, problem: Problem, prior: Prior) -> Callable[[Tensor], Misfit]:
        link, y = problem.link, problem.y.float()
        ones = torch.ones_like(y)
        if not self.knows_link:
            # The regression of y on z has slope mu, which is estimated as the SIM methods do.
            standard, _, mu = project(problem, prior)
            target = standard / mu[:, None]
            return lambda z: Misfit(z - target, ones)
        if link is None:
            raise UserError(f"{self.title()} must be told the link. Use its -L form instead.")
        if not isinstance(link, Quantizer) or self.quantizer_gradient == "literal":
            return lambda z: Misfit(link(z) - y, link.slope(z))
        if self.quantizer_gradient == "straight_through":
            return lambda z: Misfit(link(z) - y, ones)
        # Far outside its cell, this residual is the distance to the cell; far inside, it is zero.
        score = cell_score(link, y)
        spread = (link.noise_deviation(y) ** 2 + self.probit_softness**2) ** 0.5
        return lambda z: Misfit(-(spread**2) * score(z, spread), ones)
