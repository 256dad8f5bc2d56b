"""Where phase retrieval starts: the directions along which large readings have large |A x|."""

import math
from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import torch
import torch.nn.functional as F
from torch import Tensor

from simdm_exp.methods.base import Problem
from simdm_exp.methods.ranks import Ranks, amplitude_at
from simdm_exp.priors.compact import natural_energy_shares
from simdm_exp.priors.spectrum import dct, from_luma_chroma, idct, to_luma_chroma

LANCZOS_STEPS = 12
ROW_SOFTNESS, PRIOR_SOFTNESS = 0.5, 1.5
PARTS = (0.25, 0.5, 0.75, 1.0)  # where the parts of the readings end
CORRELATIONS = (0.02, 0.05, 0.1, 0.2, 0.4, 0.7)  # between a prediction and y, all thought as likely
LEAST_QUADRATIC_EVIDENCE = 5.0
# How far a solver's own predictions can agree with an unrelated y: by chance, in standard
# deviations, and by overfitting, as a correlation.
CHANCE, OVERFITTING = 4.0, 0.3


class Start(NamedTuple):
    u: Tensor  # (batch, *shape), of norm 1
    z: Tensor  # the real form of A u, with each reading's own pull on u taken out


def row_weights(problem: Problem) -> Tensor:
    """(batch, m): bounded, centred, and rising with the intensity that the rank of y implies."""
    parts = 2 if problem.operator.is_complex else 1
    return _bounded(amplitude_at(Ranks.of(problem.y).scores(), parts).square() / parts).float()


def leading_eigenpair(
    product: Callable[[Tensor], Tensor], start: Tensor, steps: int
) -> tuple[Tensor, Tensor]:
    """Lanczos on a batch of symmetric maps: the (batch,) largest values and (batch, n) vectors."""
    basis, projected = start.new_zeros(len(start), steps, start.shape[1]), []
    vector = start
    for step in range(steps):
        basis[:, step] = F.normalize(vector)
        vector, known = product(basis[:, step]), basis[:, : step + 1]
        overlaps = vector[:, None] @ known.mT
        projected.append(F.pad(overlaps[:, 0], (0, steps - step - 1)))
        vector = vector - (overlaps @ known)[:, 0]
        vector = vector - (vector[:, None] @ known.mT @ known)[:, 0]  # again, against rounding
    values, vectors = torch.linalg.eigh(torch.stack(projected, dim=1))
    return values[:, -1], (vectors[:, None, :, -1] @ basis)[:, 0]


def spectral_start(problem: Problem, offset: float, weights: Tensor | None = None) -> Start:
    """W times the leading eigenvector of W A^T diag(weights) A W.

    W is diagonal in the DCT, and passes the coefficients of a photograph that m readings can show.
    """
    operator, m = problem.operator.real_form, problem.operator.m
    shares = natural_energy_shares(problem.shape, offset, problem.device)
    emphasis = (shares / (shares + PRIOR_SOFTNESS / m)).sqrt()
    weights = row_weights(problem) if weights is None else weights
    weights = weights.repeat_interleave(operator.m // m, dim=1)

    def picture(c: Tensor) -> Tensor:
        return from_luma_chroma(idct(emphasis * c.view(-1, *problem.shape)))

    def product(c: Tensor) -> Tensor:
        back = operator.adjoint(weights * operator(picture(c))).view(-1, *problem.shape)
        return (emphasis * dct(to_luma_chroma(back))).flatten(1) / operator.m

    first = (shares.sqrt() * problem.noise().normal(*problem.shape).sign()).flatten(1)
    value, vector = leading_eigenpair(product, first, LANCZOS_STEPS)
    u = F.normalize(picture(vector).flatten(1))
    u = torch.where(u.sum(1, keepdim=True) < 0, -u, u)  # light is positive
    echo = emphasis.square().sum() / (operator.m * value[:, None].clamp_min(1e-6))
    return Start(u.view(-1, *problem.shape), operator(u) * (1 - echo * weights))


def _agreement(amplitudes: Tensor, weights: Tensor) -> Tensor:
    """(batch,) how well predictions of |z| follow `row_weights`: standard normal if unrelated."""
    intensity = amplitudes.float().square()
    predicted = _bounded(intensity / intensity.mean(1, keepdim=True).clamp_min(1e-12))
    return F.cosine_similarity(predicted, _centred(weights)) * math.sqrt(weights.shape[1])


def quadratic_evidence(problem: Problem, offset: float = 0.0) -> Tensor:
    """(batch,) log-likelihood ratio of the ranks of y rising with |A x| for some picture, or not.

    Each part of the readings is predicted from the parts before it, so nothing is overfitted: a y
    that is unrelated to A reaches the value e with a chance of at most about exp(-e).
    """
    m, weights = problem.operator.m, row_weights(problem)
    order = torch.randperm(m, generator=torch.Generator().manual_seed(0)).to(problem.device)
    score = problem.full(0)
    for start, stop in pairwise(round(share * m) for share in PARTS):
        seen, unseen = order[:start], order[start:stop]
        known = torch.zeros_like(weights).index_copy(1, seen, _centred(weights[:, seen]))
        z = spectral_start(problem, offset, known).z.view(len(weights), m, -1)[:, unseen]
        score = score + _agreement(z.norm(dim=2), weights[:, unseen]) / math.sqrt(len(PARTS) - 1)
    expected = score.new_tensor(CORRELATIONS) * math.sqrt((1 - PARTS[0]) * m)
    ratios = score[:, None] * expected - expected.square() / 2
    return ratios.logsumexp(1) - math.log(len(CORRELATIONS))


def belief_in(amplitudes: Tensor, problem: Problem, offset: float) -> Tensor:
    """(batch,) the chance that a solver's leave-one-out predictions of |z| rest on a picture."""
    score = _agreement(amplitudes, row_weights(problem))
    certain = score > CHANCE + OVERFITTING * math.sqrt(problem.operator.m)
    if certain.all():
        return certain.float()
    held_out = torch.sigmoid(quadratic_evidence(problem, offset) - LEAST_QUADRATIC_EVIDENCE)
    return torch.where(certain, 1.0, held_out * (score > CHANCE))


def _bounded(intensity: Tensor) -> Tensor:
    return _centred((intensity - 1) / (intensity + ROW_SOFTNESS))


def _centred(rows: Tensor) -> Tensor:
    return rows - rows.mean(1, keepdim=True)
