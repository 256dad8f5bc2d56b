"""The steps of flat-field correction, one by one."""

import math

import torch
from torch import Tensor

from simdm_exp.errors import UserError
from simdm_exp.recovery._flat_field import mean_frame
from simdm_exp.recovery.dark import _stack_like, is_auto, stated_values
from simdm_exp.recovery.options import Options

ZINGER = 8


def over_flat(light: Tensor, flat: Tensor) -> Tensor:
    """Both are less the dark level. A cell that gives no more when lit has no reading."""
    if not (flat > 0).float().mean() > 0.5:
        raise UserError("flat is at or below dark. Check that the two are not swapped.")
    return light / flat.masked_fill(flat <= 0, math.nan)


def frame_like(y: Tensor, options: Options, role: str) -> Tensor:
    return torch.as_tensor(mean_frame(_stack_like(y, options, role))[0])


def stated_level(options: Options) -> float | None:
    """The level, if `dark` is one number or a file of one. Otherwise it is a frame, or unset."""
    if options.dark is None or is_auto(options.dark):
        return None
    values = stated_values(options, "dark")
    return float(values.item()) if values.size == 1 else None
