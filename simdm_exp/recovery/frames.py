"""Readings that are pictures themselves, as a camera gives them."""

import logging

import numpy as np
import torch
import torch.nn.functional as F
from torch import Tensor

from simdm_exp.errors import UserError
from simdm_exp.recovery._averaging import mean_frame
from simdm_exp.recovery.acquisition import as_tensor
from simdm_exp.recovery.dark import stated_values
from simdm_exp.recovery.options import Options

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


def frame_like(y: Tensor, options: Options, role: str) -> Tensor:
    """`dark` or `flat` for these frames: a number, or the mean of its own frames."""
    if (values := stated_values(options, role)).size == 1:
        return torch.tensor(float(values.item()), dtype=torch.float64)
    frame = torch.from_numpy(mean_frame(as_frames(values, role, y.shape[1] == 3).numpy())[0])
    if frame.shape[1:] != y.shape[2:] or len(frame) > y.shape[1]:
        raise UserError(f"{role} has shape {tuple(frame.shape)}. Give a number, or a frame like y.")
    return frame


def binned(frames: Tensor, side: int, role: str) -> Tensor:
    if side > min(frames.shape[2:]):
        raise UserError(f"bin={side} exceeds {role}'s {frames.shape[2]}x{frames.shape[3]} pixels.")
    top, left = (size % side // 2 for size in frames.shape[2:])
    frames = frames[:, :, top:, left:]
    if side == 1 or not (count := int(frames.isnan().sum())):
        return F.avg_pool2d(frames, side)
    log.warning("%d of %d pixels are missing. Each bin averages its others.", count, frames.numel())
    return F.avg_pool2d(frames.nan_to_num(), side) / F.avg_pool2d((~frames.isnan()).double(), side)
