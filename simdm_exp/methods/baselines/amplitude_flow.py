"""Phase retrieval without a prior: reweighted amplitude flow (Wang et al., 2017)."""

import math

import torch
import torch.nn.functional as F
from torch import Tensor

from simdm_exp.errors import UserError
from simdm_exp.methods.base import Baseline, Problem, SideInformation, Work
from simdm_exp.methods.spectral import leading_eigenpair, row_weights
from simdm_exp.priors.base import Prior
from simdm_exp.sensing.even_links import Magnitude, polar
from simdm_exp.sensing.links import Link
from simdm_exp.settings import Count, NonNegative, Positive, Shape

LANCZOS_STEPS = 40


class AmplitudeFlow(Baseline):
    """A spectral start, then gradient descent on the squared error of the amplitudes."""

    steps: Count = 500
    step: Positive = 1.7  # of the reciprocal of the largest curvature; 2 is the stability limit
    caution: NonNegative = 1.0  # against readings predicted too small, whose phase may be wrong

    @property
    def needs(self) -> frozenset[SideInformation]:
        return super().needs | {"link"}

    @property
    def retrieves_phase(self) -> bool:
        return True

    def title(self, link: Link | None = None) -> str:
        return "Amplitude flow"

    def planned_work(self, shape: Shape, m: int) -> Work:
        return Work(0, products=2 * (LANCZOS_STEPS + self.steps))

    def check(self, link: Link | None, shape: Shape) -> None:
        _magnitude(link)

    def __call__(self, problem: Problem, prior: Prior) -> Tensor:
        """Of the prior it takes only the typical norm, since y carries none."""
        link, operator, m = _magnitude(problem.link), problem.operator.real_form, problem.operator.m
        parts = operator.m // m
        target = math.sqrt(parts) * problem.y.float().clamp_min(0) ** (1 / link.power)
        weights = row_weights(problem).repeat_interleave(parts, dim=1)
        _, u = leading_eigenpair(
            lambda v: operator.adjoint(weights * operator(v)) / operator.m,
            problem.noise().normal(operator.n),
            min(LANCZOS_STEPS, m),
        )
        for _ in range(self.steps):
            size, phase = polar(operator(u), m)
            pull = (size - target) * size / (size + self.caution * target).clamp_min(1e-12)
            gradient = operator.adjoint((pull[..., None] * phase).flatten(1))
            u = u - self.step / operator.norm**2 * gradient
        u = F.normalize(torch.where(u.sum(1, keepdim=True) < 0, -u, u))
        return (problem.assumed_norms(prior)[:, None] * u).view(-1, *problem.shape)


def _magnitude(link: Link | None) -> Magnitude:
    if not isinstance(link, Magnitude):
        raise UserError(
            "Amplitude flow handles only magnitudes. Use measurement=magnitude, or another method."
        )
    return link
