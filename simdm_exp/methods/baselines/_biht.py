"""Binary iterative hard thresholding (Jacques et al., 2013). It uses no network."""

import math

import torch
import torch.nn.functional as F
from torch import Tensor

from simdm_exp.errors import UserError
from simdm_exp.methods.base import Baseline, Problem, SideInformation, Work
from simdm_exp.priors.base import Prior
from simdm_exp.priors.spectrum import dct, from_luma_chroma, idct, to_luma_chroma
from simdm_exp.sensing.links import Link, OneBit
from simdm_exp.settings import Count, Fraction, Shape


class Biht(Baseline):
    """x <- top_K(x + tau / 2 * A^T (y - sign A x)), from zero, and normalised last.

    top_K keeps the K largest coefficients of the DCT of luma and chroma, and
    tau = 1 / (sqrt(m) |A|). Since x starts at zero, another tau would only scale it.
    """

    steps: Count = 100
    sparsity: Fraction = 0.03  # K / m

    @property
    def needs(self) -> frozenset[SideInformation]:
        return super().needs | {"link"}

    def title(self, link: Link | None = None) -> str:
        return "BIHT"

    def planned_work(self, shape: Shape, m: int) -> Work:
        return Work(0, products=2 * self.steps)

    def check(self, link: Link | None, shape: Shape) -> None:
        super().check(link, shape)
        if not isinstance(link, OneBit):
            raise UserError("BIHT handles only measurement=one_bit. Use that, or another method.")

    def __call__(self, problem: Problem, prior: Prior) -> Tensor:
        assert isinstance(problem.link, OneBit)
        operator, y = problem.operator, problem.y.float()
        count = min(max(round(self.sparsity * operator.m), 1), operator.n)
        tau = 1 / (math.sqrt(operator.m) * operator.norm)
        x = y.new_zeros(len(y), operator.n)
        for _ in range(self.steps):
            signs = (operator(F.normalize(x)) - problem.link.threshold).sign()
            moved = x + tau / 2 * operator.adjoint(y - signs)
            x = largest_coefficients(moved.view(-1, *problem.shape), count).flatten(1)
        return (problem.assumed_norms(prior)[:, None] * F.normalize(x)).view(-1, *problem.shape)


def largest_coefficients(x: Tensor, count: int) -> Tensor:
    """The nearest images that have only `count` coefficients each."""
    coefficients = dct(to_luma_chroma(x)).flatten(1)
    kept = coefficients.abs().topk(count).indices
    sparse = torch.zeros_like(coefficients).scatter(1, kept, coefficients.gather(1, kept))
    return from_luma_chroma(idct(sparse.view_as(x)))
