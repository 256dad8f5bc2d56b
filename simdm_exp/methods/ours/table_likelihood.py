"""The whole of p(y | z), learned as a table, for links that are not increasing."""

import math

import torch
from torch import Tensor
from torch.special import ndtr

from simdm_exp.methods.ours.rank_likelihood import Message

NODES, REACH = 49, 4.0
ITERATIONS = 12  # stopping the deconvolution early is what keeps the table smooth
PSEUDO_COUNT = 0.02
COST_PER_BIN = 4.0  # about what a table gains in log-likelihood by fitting noise


def table_message(low: Tensor, high: Tensor, p: Tensor, tau_p: Tensor) -> Message:
    """Bin y by rank and p on a grid, then undo the blur N(p, tau_p) by expectation-maximisation.

    The evidence is reduced by the cost of the table's freedom, so that it can be compared with
    that of the increasing model.
    """
    batch, m = p.shape
    bins = min(max(round(math.sqrt(m) / 2.5), 2), 48)
    # The offset keeps mid-ranks, which are multiples of 1 / 2m, off the edges of the bins.
    row = (((ndtr(low) + ndtr(high)) / 2 + 0.1 / m) * bins).long().clamp(max=bins - 1)
    spacing = 2 * REACH / (NODES - 1)
    position = ((p.nan_to_num() + REACH) / spacing).clamp(0, NODES - 1.001)
    cell, upper = row * NODES + position.long(), position.frac()

    counts = p.new_zeros(batch, bins * NODES)
    counts = counts.scatter_add_(1, cell, 1 - upper).scatter_add_(1, cell + 1, upper)
    counts = counts.view(batch, bins, NODES)
    marginal = counts.sum(2, keepdim=True) / m

    nodes = torch.linspace(-REACH, REACH, NODES, dtype=p.dtype, device=p.device)
    variance = tau_p.clamp_min(spacing**2).view(-1, 1, 1)
    pull = (nodes[:, None] - nodes) / variance  # (batch, z node, p node)
    blur = torch.softmax(-pull.square() * variance / 2, dim=1)
    table = marginal.expand(-1, -1, NODES)
    for _ in range(ITERATIONS):
        table = table * ((counts / (table @ blur).clamp_min(1e-30)) @ blur.mT)
        table = table + PSEUDO_COUNT * bins * marginal
        table = table / table.sum(1, keepdim=True)

    pull = pull - (blur * pull).sum(1, keepdim=True)
    bend = pull.square() - (blur * pull.square()).sum(1, keepdim=True)
    likelihood = (table @ blur).clamp_min(1e-30)
    slope, curvature = table @ (blur * pull) / likelihood, table @ (blur * bend) / likelihood
    s_hat = torch.lerp(
        slope.flatten(1).gather(1, cell), slope.flatten(1).gather(1, cell + 1), upper
    )
    tau_s = (counts * (slope.square() - curvature)).sum((1, 2)) / m
    evidence = (counts * (likelihood / marginal.clamp_min(1e-30)).log()).sum((1, 2))
    return Message(s_hat, tau_s, evidence - COST_PER_BIN * (marginal > 0).sum((1, 2)))
