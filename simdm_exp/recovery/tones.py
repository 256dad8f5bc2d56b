"""Showing a deblurred photograph in the tones of the blurred one."""

import torch
from torch import Tensor

from simdm_exp.methods.response import Response

MOST_CLIPPED = 0.1  # of the detail's energy; more is no photograph's, but a star's or a bead's


def in_tones(values: Tensor, white: float, response: Response | None) -> Tensor:
    """Pictures in [0, 1], from their `values` in linear light."""
    return ((response(values) if response else values) / white).clamp(0, 1)


def keeps_its_tones(values: Tensor, light: Tensor, white: float) -> Tensor:
    """(batch,) whether each picture fits below white, unless the readings clip there too."""
    lost = (values - values.clamp(0, white)).square().sum((1, 2, 3))
    detail = (values - values.mean((1, 2, 3), keepdim=True)).square().sum((1, 2, 3))
    return torch.logical_or(lost <= MOST_CLIPPED * detail, (light == white).any(1))
