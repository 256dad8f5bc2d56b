"""The option `dark`: a level, a frame of readings, or a guess."""

import logging
import math
from numbers import Real
from typing import Any

import torch
from torch import Tensor

from simdm_exp.errors import UserError
from simdm_exp.recovery.apparatus import load_numbers
from simdm_exp.recovery.inputs import load_readings
from simdm_exp.recovery.options import Options
from simdm_exp.sensing.operator import Operator

log = logging.getLogger(__name__)

DARKEST_SHARE = 0.02


def is_auto(dark: Any) -> bool:
    return isinstance(dark, str) and dark == "auto"


def stated_level(options: Options) -> float | None:
    """The level, if `dark` is one number or a file of one. Otherwise it is a frame, or unset."""
    dark = options.dark
    if dark is None or is_auto(dark):
        return None
    if isinstance(dark, bool):
        raise UserError(f"dark={dark} is not valid. It must be a number, a file or auto.")
    if isinstance(dark, Real) or (isinstance(dark, str) and _is_number(dark)):
        if not math.isfinite(level := float(dark)):
            raise UserError(f"dark={dark} is not valid. It must be a finite number.")
        return level
    values = load_numbers(dark, "dark", options)
    return float(values.item()) if values.size == 1 else None


def without_dark_frame(y: Tensor, options: Options) -> tuple[Tensor, float | None]:
    """y, less a frame if one is given, and then the level that it has in the dark."""
    if (level := stated_level(options)) is not None or options.dark is None:
        return y, level
    if is_auto(options.dark):
        return y, None
    values, m = load_numbers(options.dark, "dark", options), y.shape[1]
    if values.size % m:
        raise UserError(f"dark has {values.size} values. Give one, or {m}: one for each reading.")
    frames = load_readings(values, m, options.model_copy(update={"y_column": None}))
    return y - frames.mean(0), 0.0


def guessed_level(y: Tensor, operator: Operator) -> float | None:
    """For dark=auto, from readings that rise with light. Some must have seen none."""
    lit = torch.zeros(1, operator.n, device=operator.device)
    lit[0, :: max(1, operator.n // 3) | 1] = 1
    if (response := operator(lit)).min() < -1e-3 * response.max():
        return None  # patterns of both signs have no darkest reading; the link's fit finds the zero
    return float(y.flatten().kthvalue(math.ceil(DARKEST_SHARE * y.numel())).values)


def _is_number(text: str) -> bool:
    try:
        float(text)
    except ValueError:
        return False
    return True
