"""The Gaussian image model: independent coefficients in an orthonormal colour-and-DCT basis."""

import math
from functools import lru_cache

import torch
import torch.nn.functional as F
from torch import Tensor


@lru_cache(maxsize=32)
def dct_matrix(size: int, device: torch.device) -> Tensor:
    k = torch.arange(size, dtype=torch.float64, device="cpu")
    basis = torch.cos(math.pi * k[:, None] * (k + 0.5) / size) * math.sqrt(2 / size)
    basis[0] /= math.sqrt(2)
    return basis.float().to(device)


@lru_cache(maxsize=8)
def colour_matrix(channels: int, device: torch.device) -> Tensor:
    """Rows are luma and two chroma axes. One channel is its own luma."""
    rows = [[1.0, 1, 1], [1, 0, -1], [1, -2, 1]] if channels == 3 else [[1.0]]
    return F.normalize(torch.tensor(rows, device="cpu"), dim=1).to(device)


def to_luma_chroma(x: Tensor) -> Tensor:
    return (colour_matrix(x.shape[1], x.device) @ x.flatten(2)).view(x.shape)


def from_luma_chroma(x: Tensor) -> Tensor:
    return (colour_matrix(x.shape[1], x.device).T @ x.flatten(2)).view(x.shape)


def dct(x: Tensor) -> Tensor:
    return dct_matrix(x.shape[-2], x.device) @ x @ dct_matrix(x.shape[-1], x.device).T


def idct(c: Tensor) -> Tensor:
    return dct_matrix(c.shape[-2], c.device).T @ c @ dct_matrix(c.shape[-1], c.device)


def resample_variance(table: Tensor, height: int, width: int) -> Tensor:
    """Carry the (3, N, N) coefficient variances of one image size over to another.

    Variance is kept as a function of cycles per pixel. The lowest frequencies, which the table
    does not resolve, are kept per cycle per image instead, where they grow with the area.
    """
    side = table.shape[-1]

    def positions(size: int) -> Tensor:
        return torch.arange(size, device=table.device) * (side / size) * 2 / (side - 1) - 1

    grid = torch.stack(torch.meshgrid(positions(width), positions(height), indexing="xy"), dim=-1)
    sampled = F.grid_sample(
        table.log()[None], grid[None], padding_mode="border", align_corners=True
    )
    variance = sampled[0].exp()
    rows, columns = (min(side, math.ceil(size / side)) for size in (height, width))
    variance[:, :rows, :columns] = table[:, :rows, :columns] * (height * width / side**2)
    return variance
