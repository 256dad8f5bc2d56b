"""Plug-and-play ADMM: the readings and the denoiser correct a picture in turn."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from simdm_exp.methods.ours.pnp.data_step import DataStep

DATA_WEIGHT = 1.3  # the variance that the data step allows a pixel, over the denoiser's
HOLDING_OUT, AVERAGED = 0.5, 0.25  # shares of the levels: the first ones, and the last


class Solution(NamedTuple):
    pictures: Tensor
    z: Tensor  # A x; for the held-out readings, as it stood before they were let in


def admm(
    steps: Sequence[DataStep],
    denoise: Callable[[Tensor, float], Tensor],
    start: Tensor,
    levels: Sequence[float],
    held_out: Tensor,
    non_negative: bool,
    strength: float = 1.0,
) -> Solution:
    """For each noise level s, on (pictures, *shape):

        r = step(x - u, tau),  x = denoise(r + u, s),  u = u + r - x,

    with tau = DATA_WEIGHT s^2 / strength, and u rescaled as s falls. The result is (x + r) / 2,
    averaged over the last levels. `start` must owe nothing to the held-out readings.
    """

    def predict(pictures: Tensor) -> Tensor:
        return torch.stack([step.predict(x) for step, x in zip(steps, pictures, strict=True)])

    x, u, total = start, torch.zeros_like(start), torch.zeros_like(start)
    admitted, averaged = int(HOLDING_OUT * len(levels)), math.ceil(AVERAGED * len(levels))
    for index, s in enumerate(levels):
        ignored = held_out if index < admitted else None
        u = u * (s / levels[max(index - 1, 0)])
        # Neighbouring levels share a data step, which spares its factorisation.
        tau = DATA_WEIGHT / strength * levels[min(index // 3 * 3 + 1, len(levels) - 1)] ** 2
        pairs = zip(steps, x - u, strict=True)
        r = torch.stack([step(v, tau, ignored) for step, v in pairs])
        # The network's own errors differ on the mirror image, and partly cancel.
        x = denoise((r + u).flip(-1), s).flip(-1) if index % 2 else denoise(r + u, s)
        x = x.clamp_min(0) if non_negative else x
        u = u + r - x
        if index == admitted - 1:
            unaided = predict(r)
        if index >= len(levels) - averaged:
            total += (x + r) / (2 * averaged)
    z = torch.where(held_out, unaided, predict(total))
    return Solution(total.clamp_min(0) if non_negative else total, z)
