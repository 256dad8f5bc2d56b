"""b = A^T y / m, which is about mu u + noise / sqrt(m), and a link-blind estimate of mu."""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from simdm_exp.methods.base import Method, Problem
from simdm_exp.methods.ranks import Ranks
from simdm_exp.priors.base import Prior
from simdm_exp.priors.compact import natural_energy_shares
from simdm_exp.priors.spectrum import dct, to_luma_chroma
from simdm_exp.sensing.links import Link
from simdm_exp.tensors import per_image

SMALLEST_MU = 0.1
# What is believed of mu^2 before looking at b, as a share of its ceiling: mean and deviation.
BELIEF = (0.95, 0.15)
NEGATIVE = "It is a negative, darker than black: y falls as the light rises. Add increasing=false."


class Projection(NamedTuple):
    y: Tensor  # standardised to mean 0 and variance 1
    b: Tensor  # (batch, *shape), from the standardised y
    mu: Tensor  # (batch,), the correlation of y with z


def standardize(y: Tensor) -> Tensor:
    centred = y.double() - y.double().mean(1, keepdim=True)
    return (centred / centred.square().mean(1, keepdim=True).sqrt().clamp_min(1e-150)).float()


def back_project(problem: Problem, y: Tensor) -> Tensor:
    return problem.operator.adjoint(y.float()).view(-1, *problem.shape) / problem.operator.m


def project(problem: Problem, prior: Prior) -> Projection:
    """Estimate mu for each image by itself, from two sources.

    The values of y give a ceiling: the mu of a noiseless increasing link. The energy of b above
    its noise floor gives an unbiased estimate; it is read where photographs have their energy,
    since elsewhere b is all noise. The two are weighed by their precisions.
    """
    m, y = problem.operator.m, standardize(problem.y)
    b = back_project(problem, y)
    ceiling = (y * Ranks.of(problem.y).scores()).mean(1).float().square().clamp_min(SMALLEST_MU**2)

    shares = natural_energy_shares(problem.shape, prior.offset, problem.device)
    weights = (shares / (shares + 0.2 / m)).square()
    excess = dct(to_luma_chroma(b)).square() - 1 / m
    seen = (weights * shares).sum()
    measured = (weights * excess).sum((1, 2, 3)) / seen
    signal = measured.clamp(0, 1)
    variance = (2 * weights.square().sum() / m**2 + 4 * signal / m) / seen**2
    variance = variance + (signal * (1 - seen)) ** 2

    believed, doubt = BELIEF[0] * ceiling, (BELIEF[1] * ceiling) ** 2
    mu_squared = believed + doubt / (doubt + variance) * (measured - believed)
    return Projection(y, b, mu_squared.minimum(ceiling).clamp_min(SMALLEST_MU**2).sqrt())


class BackProjection(Method):
    """The linear estimate that the SIM methods start from, with no prior applied."""

    needs_iid = True

    def title(self, link: Link | None = None) -> str:
        return "Back-projection"

    def __call__(self, problem: Problem, prior: Prior) -> Tensor:
        _, b, mu = project(problem, prior)
        return b * per_image(prior.typical_norm(problem.shape) / mu, b)


def linear_evidence(problem: Problem, offset: float = 0.0) -> Tensor:
    """(batch,) log-likelihood ratio of the ranks of y carrying a picture, against none."""
    b = back_project(problem, standardize(Ranks.of(problem.y).scores()))
    energy = dct(to_luma_chroma(b)).square().flatten(1) * problem.operator.m
    shares = natural_energy_shares(problem.shape, offset, problem.device).flatten()
    ratios = []
    for mu in (0.1, 0.2, 0.4, 0.8):
        snr = mu**2 * problem.operator.m * shares
        ratios.append((energy @ (snr / (1 + snr)) - snr.log1p().sum()) / 2)
    return torch.stack(ratios).amax(0)


def falls_with_light(problem: Problem) -> Tensor:
    """For an i.i.d. A that sees black as 0: whether rows that pass more light read less."""
    b = back_project(problem, standardize(Ranks.of(problem.y).scores()))
    return b.sum((1, 2, 3)) * math.sqrt(problem.operator.m / problem.operator.n) < -3
