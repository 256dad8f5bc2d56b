"""Scores on the held-out pictures, by which recipes and weights are chosen."""

import torch
from torch import Tensor

from simdm_exp.data.images import to_signed
from simdm_exp.metrics.scores import psnr
from simdm_exp.priors.base import Denoiser

LEVELS = (0.1, 0.3, 1.0)
MOST_PIXELS = 2**20


@torch.no_grad()
def held_out_psnr(prior: Denoiser, squares: Tensor) -> list[float]:
    """The mean at each of LEVELS, on an even sample of uint8 pictures, with seeded noise."""
    stride = -(-squares[:, 0].numel() // MOST_PIXELS)
    images = to_signed(squares[::stride])
    noise = torch.randn(images.shape, generator=torch.Generator().manual_seed(0))
    estimates = (prior(images + s * noise, torch.full((len(images),), s)) for s in LEVELS)
    return [float(psnr(estimate, images).mean()) for estimate in estimates]
