"""D, the differences between neighbouring pixels. TV(x) is the sum of their lengths."""

import math

import torch
import torch.nn.functional as F
from torch import Tensor


def differences(x: Tensor) -> Tensor:
    """D x: (..., height, width) to (2, ..., height, width), down and across; 0 at the far edge."""
    return torch.stack([F.pad(x.diff(dim=-2), (0, 0, 0, 1)), F.pad(x.diff(dim=-1), (0, 1))])


def divergence(field: Tensor) -> Tensor:
    """-D^T field, for a field that is 0 at the far edge."""
    down, across = field
    return F.pad(down, (0, 0, 1, 0)).diff(dim=-2) + F.pad(across, (1, 0)).diff(dim=-1)


def lengths(field: Tensor) -> Tensor:
    """Over both directions and all colours, which therefore share their edges."""
    return field.square().sum(0).sum(-3, keepdim=True).sqrt()


def laplacian_spectrum(height: int, width: int, device: torch.device) -> Tensor:
    """The eigenvalues of D^T D, whose eigenvectors are the DCT's."""
    down, across = (
        2 - 2 * torch.cos(math.pi / side * torch.arange(side, device=device))
        for side in (height, width)
    )
    return down[:, None] + across
