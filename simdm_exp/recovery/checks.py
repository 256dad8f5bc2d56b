"""Refusing problems from which the methods would make a confident, wrong picture."""

import math

import torch
import torch.nn.functional as F

from simdm_exp.errors import UserError
from simdm_exp.methods.back_projection import linear_evidence
from simdm_exp.methods.base import Problem
from simdm_exp.priors.compact import natural_energy_shares
from simdm_exp.priors.spectrum import from_luma_chroma, idct
from simdm_exp.randomness import Noise
from simdm_exp.sensing.operator import Operator
from simdm_exp.settings import Shape

PROBES, POWER_ITERATIONS = 16, 4
LEAST_EVIDENCE = 4.0  # as a log-likelihood ratio; unrelated y pass less than once in fifty


def inspect_matrix(operator: Operator, shape: Shape) -> None:
    """Compare A with an i.i.d. matrix on a few probes, and note whether its rows are orthogonal."""
    m, n, noise = operator.m, operator.n, Noise(range(PROBES), operator.device)
    signs = noise.normal(m).sign()
    echo = operator(operator.adjoint(signs)) / n
    # For i.i.d. entries, A A^T / n is the identity plus a part of mean square m / n.
    coupling = float((echo - signs).square().mean())
    spread = (1 + coupling) / (1 + m / n)
    for _ in range(POWER_ITERATIONS - 1):
        echo = operator(operator.adjoint(F.normalize(echo))) / n
    peak = math.sqrt(n * float(echo.norm(dim=1).max())) / operator.norm
    if spread > 1.3 or peak > 1.15:
        raise _too_far(
            f"its rows or columns are correlated or unequal in size (largest singular value at "
            f"least {peak:.1f} times, and mean fourth power {spread:.1f} times, a random matrix's)"
        )

    amplitudes = natural_energy_shares(shape, 0.0, operator.device).sqrt()
    z = operator(from_luma_chroma(idct(amplitudes * noise.normal(*shape).sign())))
    energy, slack = z.square().mean(1), 4 / math.sqrt(m)
    kurtosis = float((z.pow(4).mean(1) / energy.square()).mean())
    if abs(float(energy.mean().log())) > 0.6 + slack or not abs(kurtosis - 3) < 1.5 + 2 * slack:
        raise _too_far(
            f"its response to pictures is not Gaussian (energy {float(energy.mean()):.2g} and "
            f"kurtosis {kurtosis:.1f}, where 1 and 3 are expected)"
        )
    operator.orthogonal_rows = m <= n and coupling < 0.3 * m / n


def _too_far(reason: str) -> UserError:
    return UserError(
        f"A is too far from an i.i.d. matrix: {reason}. "
        "These methods need independent random entries, such as Gaussian, +-1 or 0/1."
    )


def require_linear_component(problem: Problem, offset: float, first: int) -> None:
    """`first` is the index, in the user's whole batch, of this problem's first image."""
    weak = torch.nonzero(linear_evidence(problem, offset) < LEAST_EVIDENCE)
    if len(weak):
        raise UserError(
            f"y number {first + int(weak[0])} has no detectable linear component. Either the link "
            "is even (phase retrieval, which these methods cannot do), or there are too few "
            "measurements, or A, y and shape do not belong together. check=false tries anyway."
        )
