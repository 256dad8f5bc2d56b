"""ADMM for L(A x) + weight TV(x) with x >= black, split as z = A x, g = D x and b = x.

The problem is convex, so the constants here and in `least_squares` set how fast the iterations
converge, not to what. None has a unit: A, the picture and the noise may have any scale.
"""

import torch
from torch import Tensor

from simdm_exp.methods.baselines.variation.differences import differences, lengths
from simdm_exp.methods.baselines.variation.least_squares import CONJUGATE_STEPS, LeastSquares
from simdm_exp.methods.baselines.variation.likelihood import IntervalLikelihood
from simdm_exp.sensing.operator import Operator
from simdm_exp.settings import Shape

ITERATIONS = 3  # in a step
PRODUCTS = (2 * CONJUGATE_STEPS + 1) * ITERATIONS  # in a step, with A or its transpose
RELAXATION = 1.6
THRESHOLD = 0.5  # by which D x is shrunk, as a share of the picture's contrast
ADAPTING_STEPS, MOST_CHANGE = 15, 3.0  # the penalties are then held, as convergence requires
# The most that a reading of unit row energy weighs against a difference. An interval says nothing
# while z is well inside it, and more weight would only hold z back.
POINT_WEIGHT, INTERVAL_WEIGHT = 3.0, 0.3
# Likewise for b. Its weight rises with the share of the pixels that the floor holds.
FREE_WEIGHT, FLOOR_WEIGHT = 0.03, 10.0


def most_probable(
    operator: Operator,
    shape: Shape,
    likelihood: IntervalLikelihood,
    weight: float,
    black: float,
    steps: int,
) -> Tensor:
    """(batch, *shape). Each picture is solved as if it were alone."""
    fit = LeastSquares(operator, shape, len(likelihood.centre))
    z, g, b = likelihood.centre, differences(fit.x), fit.x
    u_z, u_g, u_b = map(torch.zeros_like, (z, g, b))  # the multipliers, over their penalties
    most = torch.where(likelihood.wide, INTERVAL_WEIGHT, POINT_WEIGHT) / fit.row_energy

    def penalties(threshold: Tensor) -> tuple[Tensor, Tensor]:
        """That of g, (batch, 1), and those of z, which stay below the readings' precisions."""
        rho = weight / threshold.view(-1, 1).double()
        return rho, 1 / (1 / (rho * most) + likelihood.variance)

    # At first the contrast is that of white noise that would give such readings.
    power = (z.square() + likelihood.variance).mean(1) / fit.row_energy
    threshold = THRESHOLD * power.sqrt().float().view(-1, 1, 1, 1)
    rho, penalty = penalties(threshold)
    anchor = torch.full_like(threshold, FREE_WEIGHT)
    for step in range(steps):
        for _ in range(ITERATIONS):
            fit.approach(z - u_z, g - u_g, b - u_b, penalty / rho, anchor)
            v = z.lerp(fit.readings.double(), RELAXATION) + u_z
            z = likelihood.proximal(v, penalty, z)
            u_z = v - z
            v = g.lerp(differences(fit.x), RELAXATION) + u_g
            u_g = v / (lengths(v) / threshold).clamp_min(1)
            g = v - u_g
            v = b.lerp(fit.x, RELAXATION) + u_b
            b = v.clamp_min(black)
            u_b = v - b
        if step < ADAPTING_STEPS:
            change = (THRESHOLD * _contrast(fit.x) / threshold).clamp(1 / MOST_CHANGE, MOST_CHANGE)
            threshold, forces = change * threshold, penalty * u_z
            rho, penalty = penalties(threshold)
            held = (u_b < 0).float().mean((1, 2, 3), keepdim=True)
            anchor, pull = FREE_WEIGHT + FLOOR_WEIGHT * held, anchor * u_b
            u_z, u_g, u_b = forces / penalty, change * u_g, change * pull / anchor
    return fit.x.clamp_min(black)


def _contrast(x: Tensor) -> Tensor:
    """The deviation, and a little of the mean for a picture that is flat."""
    variance, mean = torch.var_mean(x, (1, 2, 3), correction=0, keepdim=True)
    return (variance + (mean / 10).square()).sqrt()
