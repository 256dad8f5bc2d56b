"""Total variation with no pixel below black, told the link: the usual choice without a network."""

import torch
import torch.nn.functional as F
from torch import Tensor

from simdm_exp.methods.base import Method, Problem, SideInformation, Work
from simdm_exp.methods.batches import split
from simdm_exp.methods.ours.pnp.calibration import Calibration
from simdm_exp.methods.ours.pnp.data_step import DataStep
from simdm_exp.methods.ours.pnp.model import ReadingModel, model_of
from simdm_exp.methods.ours.pnp.told import require_increasing, told
from simdm_exp.priors.base import Prior
from simdm_exp.sensing.links import Link
from simdm_exp.settings import Count, Positive, Shape

THRESHOLD = 0.04  # of each proximal step; it sets how fast ADMM converges, not to what
DUAL_STEPS = 10


class TotalVariation(Method):
    """Minimises -ln p(y | x) + weight * TV(x) by ADMM, with SIM-PnP's own data step."""

    weight: Positive = 8.0
    steps: Count = 60

    @property
    def needs(self) -> frozenset[SideInformation]:
        return frozenset(["link", "norm"])

    def title(self, link: Link | None = None) -> str:
        return "TV"

    def planned_work(self, shape: Shape, m: int) -> Work:
        return Work(0, products=5 * self.steps)

    def check(self, link: Link | None, shape: Shape) -> None:
        super().check(link, shape)
        if link is not None:
            require_increasing(link, self.title())

    def __call__(self, problem: Problem, prior: Prior) -> Tensor:
        model = model_of(problem.operator, problem.shape)
        sensors = (told(model, one, prior.offset) for one in split(problem, 1))
        return torch.stack([self.minimise(model, sensor, prior.offset - 1) for sensor in sensors])

    def minimise(self, model: ReadingModel, calibration: Calibration, black: float) -> Tensor:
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
        down, across = (
            F.pad(field[0], (0, 0, 1, 0)).diff(dim=1),
            F.pad(field[1], (1, 0)).diff(dim=2),
        )
        return (v + weight * (down + across)).clamp_min(black)

    ahead = dual
    for index in range(DUAL_STEPS):
        x = primal(ahead)
        gradient = torch.stack([F.pad(x.diff(dim=1), (0, 0, 0, 1)), F.pad(x.diff(dim=2), (0, 1))])
        moved = ahead + gradient / (8 * weight)
        moved = moved / moved.square().sum((0, 1), keepdim=True).sqrt().clamp_min(1)
        ahead, dual = moved + index / (index + 3) * (moved - dual), moved
    return primal(dual), dual
