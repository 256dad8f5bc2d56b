"""What report.png sets beside a picture: a reconstruction without a prior, and the residual."""

import torch
from torch import Tensor

from simdm_exp.methods._linear_systems import conjugate_gradients
from simdm_exp.methods.back_projection import standardize
from simdm_exp.methods.base import Problem
from simdm_exp.methods.ranks import Ranks

STEPS = 12
SHOWN = 0.995  # the quantile that is drawn as white


def plain_pictures(problem: Problem, iid: bool) -> Tensor:
    """In [0, 1], with the readings taken as they are: back-projection, or least squares.

    Conjugate gradients are stopped early, which damps what a ridge would. The readings of a flat
    picture and a common offset are left free.
    """
    operator, y = problem.operator, standardize(problem.y.double())
    if operator.is_complex:
        return torch.full((len(y), *problem.shape), torch.nan, device=y.device)
    flat = operator(torch.ones(1, operator.n, device=y.device)).double()
    free = torch.cat([flat, torch.ones_like(flat)])
    free = free / free.norm(dim=1, keepdim=True).clamp_min(1e-30)
    inverse = torch.linalg.pinv(free, rtol=1e-5)

    def rest(readings: Tensor) -> Tensor:
        return (readings - readings.double() @ inverse @ free).float()

    def normal(x: Tensor) -> Tensor:
        return operator.adjoint(rest(operator(x)))

    x = operator.adjoint(rest(y))
    if not iid:
        x = conjugate_gradients(normal, torch.clone, x, None, 0, STEPS, shared=False)
    return stretched(x).view(-1, *problem.shape)


def stretched(x: Tensor) -> Tensor:
    """(batch, n) values, from nearly their least to nearly their greatest."""
    rank = round(SHOWN * x.shape[1])
    low, high = (x.kthvalue(k, 1, keepdim=True).values for k in (x.shape[1] + 1 - rank, rank))
    return ((x - low) / (high - low)).nan_to_num(0.5).clamp(0, 1)


def residuals(z: Tensor, link: Tensor, y: Tensor) -> Tensor:
    """(batch, m) in deviations of z. A method that learns no link is held to the ranks of y."""
    learned = link.isfinite().any(1, keepdim=True)
    known = z.nan_to_num()
    by_rank = known.sort(1).values.gather(1, Ranks.of(y).scores().argsort(1).argsort(1))
    return ((torch.where(learned, link, by_rank) - z) / known.std(1, keepdim=True)).float()
