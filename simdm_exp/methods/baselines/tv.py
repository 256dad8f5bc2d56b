"""Total variation with no pixel below black, told the link: the usual choice without a network."""

import torch
from torch import Tensor

from simdm_exp.errors import UserError
from simdm_exp.methods.base import Method, Problem, SideInformation, Work
from simdm_exp.methods.baselines.variation.admm import PRODUCTS, most_probable
from simdm_exp.methods.baselines.variation.likelihood import IntervalLikelihood
from simdm_exp.methods.intervals import intervals_of_link, require_increasing
from simdm_exp.priors.base import Prior
from simdm_exp.sensing.links import Link, Quantizer
from simdm_exp.sensing.operator import Operator
from simdm_exp.settings import Count, NonNegative, Positive, Shape


class TotalVariation(Method):
    """Minimises -ln p(y | x) + weight * TV(x) over the x with no pixel below black.

    Attributes:
        weight: Of the isotropic variation, in which the colours share their edges.
        steps: Of ADMM, each of a few iterations.
        softness: Noise that is assumed on top of a quantiser's own, as a share of the cell's width
            or of z's unit deviation, whichever is less. With 0, the minimum clings to the cells'
            edges, where the true z seldom lies.
    """

    weight: Positive = 8.0
    steps: Count = 60
    softness: NonNegative = 0.15

    @property
    def needs(self) -> frozenset[SideInformation]:
        return frozenset(["link", "norm"])

    def title(self, link: Link | None = None) -> str:
        return "TV"

    def planned_work(self, shape: Shape, m: int) -> Work:
        return Work(0, products=PRODUCTS * self.steps)

    def check(self, link: Link | None, shape: Shape) -> None:
        super().check(link, shape)
        if link is not None:
            require_increasing(link, self.title())

    def __call__(self, problem: Problem, prior: Prior) -> Tensor:
        assert problem.link is not None
        assert problem.norms is not None
        low, high, variance = intervals_of_link(problem.link, problem.y)
        if isinstance(problem.link, Quantizer):
            variance = variance + (self.softness * (high - low).clamp(max=1)) ** 2
        norms, black = problem.norms[:, None], prior.offset - 1
        likelihood = IntervalLikelihood(norms * low, norms * high, norms**2 * variance)
        x = most_probable(
            problem.operator, problem.shape, likelihood, self.weight, black, self.steps
        )
        # Intervals leave the contrast open, and TV takes the least. The norm says what it was.
        found = x.flatten(1).norm(dim=1)
        gain = torch.where(likelihood.wide.any(1) & (found > 0), problem.norms / found, 1)
        return (gain.to(x).view(-1, 1, 1, 1) * x).clamp_min(black)

    def from_linear(
        self, operator: Operator, shape: Shape, t: Tensor, variance: Tensor | float, black: float
    ) -> Tensor:
        """The x >= black that minimises sum (A x - t)^2 / (2 variance) + weight * TV(x).

        Args:
            operator: A, real and of any scale.
            shape: A picture's channels, height and width.
            t: Readings of A x with Gaussian noise: (m,), or (batch, m).
            variance: Of that noise: one number, or any shape that broadcasts to t's.
            black: The least value of a pixel, or minus infinity.

        Returns:
            One picture of that shape, or a batch of them.
        """
        self.check_operator(operator)
        if t.shape[-1:] != (operator.m,) or torch.Size(shape).numel() != operator.n:
            raise UserError(
                f"A is {operator.m} x {operator.n}, which does not fit readings of shape "
                f"{tuple(t.shape)} and pictures of shape {tuple(shape)}."
            )
        t = t.to(operator.device, torch.float64)
        noise = torch.as_tensor(variance, dtype=t.dtype, device=t.device).expand_as(t)
        if not (t.isfinite() & noise.isfinite() & (noise > 0)).all():
            raise UserError("TV needs finite readings, each with a finite variance above 0.")
        likelihood = IntervalLikelihood(*(part.reshape(-1, operator.m) for part in (t, t, noise)))
        x = most_probable(operator, shape, likelihood, self.weight, black, self.steps)
        return x.reshape(*t.shape[:-1], *shape)
