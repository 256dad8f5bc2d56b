"""The probability-flow ODE, solved in either direction by multistep DPM-Solver++."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Literal, Self

import torch
from torch import Tensor

from simdm_exp.diffusion import schedule
from simdm_exp.diffusion.solver import Order, Solver
from simdm_exp.tensors import per_image

Denoise = Callable[[Tensor, Tensor], Tensor]

FEW_STEPS = 10  # shorter runs lower their order towards the end, for stability


@dataclass(frozen=True)
class Conditioned:
    """A `Denoise` that knows the class of each image in the batch."""

    network: Callable[..., Tensor]
    labels: Tensor | None

    def __call__(self, x: Tensor, s: Tensor) -> Tensor:
        return self.network(x, s, labels=self.labels)

    def of(self, images: Tensor) -> Self:
        return self if self.labels is None else replace(self, labels=self.labels[images])


def integrate(
    denoise: Denoise,
    x: Tensor,
    times: Tensor,
    order: int,
    naive: bool = False,
    full_curvature: bool = False,
    lower_order_at_end: bool = True,
) -> Tensor:
    """Carry x along `times`, of shape (steps + 1, batch), with one evaluation a step.

    Order 1 is DDIM and order 2 is DM2M. `naive` gives the network each step's destination time,
    as in the paper's naive DDIM inversion. `Solver` explains `full_curvature`.
    """
    steps = len(times) - 1
    alpha, sigma = schedule.alpha(times), schedule.sigma(times)
    h = schedule.log_snr(times).diff(dim=0)
    history: list[Tensor] = []
    tapering = lower_order_at_end and steps < FEW_STEPS
    for i in range(steps):
        at = i + naive
        level = (sigma[at] / alpha[at]).to(x.dtype)
        history = [denoise(x / per_image(alpha[at], x), level), *history[: order - 1]]
        used = min(len(history), steps - i) if tapering else len(history)
        x = per_image(sigma[i + 1] / sigma[i], x) * x
        weights = _weights(h[i + 1 - used : i + 1], full_curvature)
        for weight, prediction in zip(weights, history, strict=False):
            x = torch.addcmul(x, per_image(alpha[i + 1] * weight, x), prediction)
    return x


def _weights(h: Tensor, full_curvature: bool) -> list[Tensor]:
    """Coefficients of the data predictions, newest first, from the last few log-SNR steps."""
    p = torch.expm1(-h[-1])
    if len(h) == 1:
        return [-p]
    # A start that is clamped onto its end gives steps of length zero, which must do nothing.
    moving = h.abs().amin(0) > 1e-9
    h = torch.where(moving, h, 1.0)
    r0 = h[-2] / h[-1]
    if len(h) == 2:
        return [-p - p / (2 * r0), p / (2 * r0)]
    r1 = h[-3] / h[-1]
    p2 = p / h[-1] + 1
    p3 = (p2 / h[-1] - 0.5) * (2 if full_curvature else 1)
    curvature = (p2 * r0 - p3) / (r0 + r1) * moving
    newer, older = (p2 * moving + curvature) / r0, curvature / r1
    return [newer - p, -newer - older, older]


def sample(denoise: Denoise, x: Tensor, start: Tensor, steps: int, solver: Solver) -> Tensor:
    """The paper's G_t: from time `start` down to T_MIN."""
    return _run(denoise, x, start, schedule.T_MIN, steps, solver, solver.sampling)


def invert(denoise: Denoise, x: Tensor, start: Tensor, steps: int, solver: Solver) -> Tensor:
    """The paper's inverse of G: from time `start` up to T_MAX."""
    return _run(denoise, x, start, schedule.T_MAX, steps, solver, solver.inversion)


def _run(
    denoise: Denoise,
    x: Tensor,
    start: Tensor,
    end: float,
    steps: int,
    solver: Solver,
    scheme: Order | Literal["naive"],
) -> Tensor:
    order = 1 if scheme == "naive" else scheme
    follow = partial(
        integrate, order=order, naive=scheme == "naive", full_curvature=solver.full_curvature
    )
    if solver.start == "exact":
        times = schedule.time_grid(start, torch.full_like(start, end), steps, solver.grid)
        return follow(denoise, x, times)
    result = torch.empty_like(x)
    for images, times in schedule.fixed_grid_runs(start, end, steps, solver.grid):
        own = denoise.of(images) if isinstance(denoise, Conditioned) else denoise
        result[images] = follow(own, x[images], times, lower_order_at_end=False)
    return result
