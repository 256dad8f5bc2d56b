"""Affine normalisations of intensity, since an unknown link leaves gain and offset open."""

import math
from typing import NamedTuple

import torch.nn.functional as F
from torch import Tensor

EXTREME_SHARE = 1 / 4000  # of the values, which may lie beyond the range
MOST_BEYOND_WHITE, STREAKY = 0.04, 0.1  # a share of the values, reached at this relative error
FILL = 0.92  # how near to black and white the extremes of a photograph come
MOST_BELOW_BLACK = 0.2  # beyond this, an option is wrong
BRIGHTNESS_SPREAD = 0.1  # of photographs about the guess below


class Normalisation(NamedTuple):
    """(x - centre) / scale lies in the prior's range."""

    centre: float
    scale: float


def full_range(pictures: Tensor) -> Normalisation:
    """Most pictures nearly reach both black and white."""
    low, high = extremes(pictures)
    return Normalisation((low + high) / 2, max(high - low, 1e-12) / (2 * FILL))


def from_black(pictures: Tensor, wiener_mse: float) -> Normalisation:
    """For the denoiser, which knows that nothing lies beyond black or white.

    The larger the error per pixel `wiener_mse`, the more of a picture's brightest values are
    streaks and not highlights. Those are put beyond white.
    """
    brightest = max(extremes(pictures)[1], 1e-12)
    share = min(MOST_BEYOND_WHITE, MOST_BEYOND_WHITE * wiener_mse / (STREAKY * brightest) ** 2)
    white = max(extremes(pictures, share + EXTREME_SHARE)[1], 0.7 * brightest)
    return Normalisation(white / 2, white / 2)


def extremes(pictures: Tensor, share: float = EXTREME_SHARE) -> tuple[float, float]:
    values = pictures.flatten()
    rank = math.ceil(share * len(values))
    return float(values.kthvalue(rank).values), -float((-values).kthvalue(rank).values)


def below_black(pictures: Tensor) -> float:
    """The negative share of their light, in patches too large for streaks and ringing to count."""
    patches = F.adaptive_avg_pool2d(pictures, 6)
    return float((-patches).relu().sum() / patches.abs().sum().clamp_min(1e-30))


def best_guess(pictures: Tensor, offset: float, mean_variance: float) -> Normalisation:
    """As far as the pictures' mean is known, 0 stays 0 and only the gain is a guess."""
    low, high = extremes(pictures)
    free = full_range(pictures)
    scale = max(high / (offset + FILL), -low / FILL * (not offset), free.scale * FILL)
    known = 1 / (1 + mean_variance / (BRIGHTNESS_SPREAD * free.scale) ** 2)
    return Normalisation(
        *(b + known * (a - b) for a, b in zip((offset * scale, scale), free, strict=True))
    )
