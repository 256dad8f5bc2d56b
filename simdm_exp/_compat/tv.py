"""Total variation on SIM-PnP's calibration and data step."""

import torch
from torch import Tensor

from simdm_exp.methods.baselines.tv import TotalVariation
from simdm_exp.methods.baselines.variation.differences import differences, divergence, lengths
from simdm_exp.methods.ours.pnp.calibration import Calibration
from simdm_exp.methods.ours.pnp.data_step import DataStep
from simdm_exp.methods.ours.pnp.model import GaussianProcess

THRESHOLD = 0.04  # of each proximal step; it sets how fast ADMM converges, not to what
DUAL_STEPS = 10


def minimise(
    self: TotalVariation, model: GaussianProcess, calibration: Calibration, black: float
) -> Tensor:
    step, x = DataStep(model, calibration, 0), calibration.pictures[0]
    u, dual = torch.zeros_like(x), x.new_zeros(2, *x.shape)
    for _ in range(self.steps):
        r = step(x - u, THRESHOLD / self.weight)
        x, dual = tv_step(r + u, THRESHOLD, black, dual)
        u = u + r - x
    return x


def tv_step(v: Tensor, weight: float, black: float, dual: Tensor) -> tuple[Tensor, Tensor]:
    """Towards the x >= black that minimises |x - v|^2 / 2 + weight TV(x) (Beck and Teboulle, 2009).

    The colours share their edges. `dual` carries the progress from one call to the next.
    """

    def primal(field: Tensor) -> Tensor:
        return (v + weight * divergence(field)).clamp_min(black)

    ahead = dual
    for index in range(DUAL_STEPS):
        moved = ahead + differences(primal(ahead)) / (8 * weight)
        moved = moved / lengths(moved).clamp_min(1)
        ahead, dual = moved + index / (index + 3) * (moved - dual), moved
    return primal(dual), dual
