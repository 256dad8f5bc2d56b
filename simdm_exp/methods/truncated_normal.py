"""The standard normal law on an interval, which every quantised likelihood needs."""

import math
from typing import NamedTuple

import torch
from torch import Tensor
from torch.special import erfcx, log_ndtr

DEPTH = 20.0  # standard deviations that stand for infinity


class Truncated(NamedTuple):
    """For e ~ N(0, 1) and Z = P(a < e < b). Each field is shaped like a and b."""

    log_mass: Tensor  # ln Z
    mean: Tensor  # E[e | a < e < b] = (phi(a) - phi(b)) / Z
    excess: Tensor  # E[e^2 | a < e < b] - 1 = (a phi(a) - b phi(b)) / Z


def mills_ratio(u: Tensor) -> Tensor:
    """phi(u) / Phi(u), accurate in both tails."""
    return math.sqrt(2 / math.pi) / erfcx(-u / math.sqrt(2))


def truncated_normal(a: Tensor, b: Tensor) -> Truncated:
    """Accurate far into either tail. One end may be infinite."""
    # Mirror the interval into the lower tail, where Phi keeps its relative precision.
    mirrored = a + b > 0
    a, b = torch.where(mirrored, -b, a), torch.where(mirrored, -a, b)
    a = torch.maximum(a, b.clamp(max=0) - DEPTH)
    below_b, least = log_ndtr(b), 1e-15 if a.dtype == torch.float64 else 1e-7
    share = (log_ndtr(a) - below_b).exp().clamp(max=1 - least)  # Phi(a) / Phi(b)
    at_a, at_b = mills_ratio(a) * share, mills_ratio(b)
    mean, excess = (at_a - at_b) / (1 - share), (a * at_a - b * at_b) / (1 - share)
    return Truncated(below_b + (-share).log1p(), torch.where(mirrored, -mean, mean), excess)
