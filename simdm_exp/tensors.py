"""Small helpers for batches whose first axis is the image."""

import math

import torch
from torch import Tensor


def per_image(values: Tensor, like: Tensor) -> Tensor:
    """(batch,) values, shaped and typed to broadcast against `like`."""
    return values.to(like.dtype).view(-1, *[1] * (like.ndim - 1))


def norms(x: Tensor) -> Tensor:
    return x.flatten(1).norm(dim=1)


def cap_norms(x: Tensor, limits: Tensor) -> Tensor:
    """Scale down each image whose norm exceeds its limit."""
    return x / per_image((norms(x) / limits.flatten()).clamp_min(1), x)


def normal_density(x: Tensor) -> Tensor:
    return torch.exp(-0.5 * x.square()) / math.sqrt(2 * math.pi)


def interpolate(x: Tensor, known: Tensor, values: Tensor) -> Tensor:
    """As `numpy.interp`, which torch lacks. `known` must not fall."""
    right = torch.searchsorted(known.contiguous(), x.contiguous()).clamp(1, len(known) - 1)
    share = ((x - known[right - 1]) / (known[right] - known[right - 1])).nan_to_num(0.5).clamp(0, 1)
    return torch.where(x.isnan(), x, values[right - 1].lerp(values[right], share))


def without_margin(pictures: Tensor, margin: tuple[int, int]) -> Tensor:
    """Less this many rows and columns at each edge."""
    (top, left), (height, width) = margin, pictures.shape[-2:]
    return pictures[..., top : height - top, left : width - left]
