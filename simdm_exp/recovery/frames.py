"""Readings that are pictures themselves, as a camera gives them."""

import logging

import numpy as np
import torch.nn.functional as F
from torch import Tensor

from simdm_exp.errors import UserError
from simdm_exp.recovery._observation import as_tensor

log = logging.getLogger(__name__)


def as_frames(array: np.ndarray, role: str, colour: bool) -> Tensor:
    """(frames, channels, height, width). Three planes in front are colours only if `colour`."""
    if array.ndim in (3, 4) and array.shape[-1] in (1, 3) and array.shape[-2] > 3:
        array = np.moveaxis(array, -1, -3)
    elif array.ndim == 3 and not (colour and len(array) == 3):
        array = array[:, None]
    if not 2 <= array.ndim <= 4 or (array.ndim > 2 and array.shape[-3] not in (1, 3)):
        raise UserError(
            f"{role} has shape {array.shape}. Here it must be an image, grey or in colour."
        )
    return as_tensor(array.reshape((1,) * (4 - array.ndim) + array.shape))


def binned(frames: Tensor, side: int, role: str) -> Tensor:
    if side > min(frames.shape[2:]):
        raise UserError(f"bin={side} exceeds {role}'s {frames.shape[2]}x{frames.shape[3]} pixels.")
    top, left = (size % side // 2 for size in frames.shape[2:])
    frames = frames[:, :, top:, left:]
    if side == 1 or not (count := int(frames.isnan().sum())):
        return F.avg_pool2d(frames, side)
    log.warning("%d of %d pixels are missing. Each bin averages its others.", count, frames.numel())
    return F.avg_pool2d(frames.nan_to_num(), side) / F.avg_pool2d((~frames.isnan()).double(), side)
