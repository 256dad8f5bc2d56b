"""Plug-and-play ADMM: the readings and the denoiser correct a picture in turn."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from simdm_exp.methods.ours.pnp.data_step import DataStep

DATA_WEIGHT = 1.3  # the variance that the data step allows a pixel, over the denoiser's
FIRST_OVER_LAST_LEVEL = 4
HOLDING_OUT, AVERAGED = 0.5, 0.25  # shares of the levels: the first ones, and the last


class Solution(NamedTuple):
    pictures: Tensor
    z: Tensor  # A x; for the held-out readings, as it stood before they were let in


def noise_levels(
    wiener_mse: float, scale: float, count: int, factor: float, limits: tuple[float, float]
) -> list[float]:
    """Falling levels, which end higher where more of the picture is the denoiser's invention."""
    last = scale * float(np.clip(factor * (wiener_mse / scale**2) ** 0.25, *limits))
    return np.geomspace(FIRST_OVER_LAST_LEVEL * last, last, count).tolist()


def iterates(
    data_step: Callable[[Tensor, int], Tensor],
    denoise: Callable[[Tensor, int], Tensor],
    x: Tensor,
    dual_scales: Sequence[float],
) -> Iterator[tuple[Tensor, Tensor]]:
    """x and r after each iteration k, with the scaled dual variable u starting at 0:

    u = dual_scales[k] u,  r = data_step(x - u, k),  x = denoise(r + u, k),  u = u + r - x.
    """
    u = torch.zeros_like(x)
    for k, scale in enumerate(dual_scales):
        u = scale * u
        r = data_step(x - u, k)
        x = denoise(r + u, k)
        u = u + r - x
        yield x, r


def admm(
    steps: Sequence[DataStep],
    denoise: Callable[[Tensor, float], Tensor],
    start: Tensor,
    levels: Sequence[float],
    held_out: Tensor,
    non_negative: bool,
    strength: float = 1.0,
) -> Solution:
    """SIM-PnP's pictures, (pictures, *shape): the mean of x and r over the last noise levels.

    At the level s the data step allows each pixel the variance tau = DATA_WEIGHT s^2 / strength,
    and u shrinks in proportion to s. `start` must owe nothing to the held-out readings.
    """
    admitted, averaged = int(HOLDING_OUT * len(levels)), math.ceil(AVERAGED * len(levels))

    def predict(pictures: Tensor) -> Tensor:
        return torch.stack([step.predict(x) for step, x in zip(steps, pictures, strict=True)])

    def data_step(pictures: Tensor, k: int) -> Tensor:
        # Neighbouring levels share a data step, which spares its factorisation.
        tau = DATA_WEIGHT / strength * levels[min(k // 3 * 3 + 1, len(levels) - 1)] ** 2
        pairs, ignored = zip(steps, pictures, strict=True), held_out if k < admitted else None
        return torch.stack([step(v, tau, ignored) for step, v in pairs])

    def denoised(v: Tensor, k: int) -> Tensor:
        # The network's own errors differ on the mirror image, and partly cancel.
        x = denoise(v.flip(-1), levels[k]).flip(-1) if k % 2 else denoise(v, levels[k])
        return x.clamp_min(0) if non_negative else x

    total = torch.zeros_like(start)
    shrinking = [s / levels[max(k - 1, 0)] for k, s in enumerate(levels)]
    for k, (x, r) in enumerate(iterates(data_step, denoised, start, shrinking)):
        if k == admitted - 1:
            unaided = predict(r)
        if k >= len(levels) - averaged:
            total += (x + r) / (2 * averaged)
    z = torch.where(held_out, unaided, predict(total))
    return Solution(total.clamp_min(0) if non_negative else total, z)
