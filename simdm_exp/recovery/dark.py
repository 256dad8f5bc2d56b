"""The options `dark` and `flat`: a level, a frame of readings, or a guess."""

import logging
import math
from numbers import Real
from typing import Any

import numpy as np
import torch
from torch import Tensor

from simdm_exp.errors import UserError
from simdm_exp.methods.ours.pnp.model import ReadingModel
from simdm_exp.recovery._averaging import mean_frame
from simdm_exp.recovery.inputs import load_numbers, load_readings
from simdm_exp.recovery.options import Options

log = logging.getLogger(__name__)

DARKEST_SHARE = 0.02


def is_auto(dark: Any) -> bool:
    return isinstance(dark, str) and dark == "auto"


def stated_level(options: Options) -> float | None:
    """The level, if `dark` is one number or a file of one. Otherwise it is a frame, or unset."""
    if options.dark is None or is_auto(options.dark):
        return None
    values = stated_values(options, "dark")
    return float(values.item()) if values.size == 1 else None


def stated_values(options: Options, role: str) -> np.ndarray:
    """Those of `dark` or `flat`: a number, or a file's."""
    given = getattr(options, role)
    if isinstance(given, bool):
        forms = "a number, a file or auto" if role == "dark" else "a number or a file"
        raise UserError(f"{role}={given} is not valid. It must be {forms}.")
    if isinstance(given, Real) or (isinstance(given, str) and _is_number(given)):
        if not math.isfinite(level := float(given)):
            raise UserError(f"{role}={given} is not valid. It must be a finite number.")
        return np.array(level)
    return load_numbers(given, role, options)


def over_flat(light: Tensor, flat: Tensor) -> Tensor:
    """Both are less the dark level. A cell that gives no more when lit has no reading."""
    if not (flat > 0).float().mean() > 0.5:
        raise UserError("flat is at or below dark. Check that the two are not swapped.")
    return light / flat.masked_fill(flat <= 0, math.nan)


def without_dark_frame(y: Tensor, options: Options) -> tuple[Tensor, float | None]:
    """y, less a dark frame and over a flat if they are given, and its level in the dark."""
    if options.dark is None or is_auto(options.dark):
        dark = None
    elif (dark := _frame(options, "dark", y.shape[1])).ndim == 0 and options.flat is None:
        return y, float(dark)
    if options.flat is None:
        return (y, None) if dark is None else (y - dark, 0.0)
    dark = y.new_zeros(()) if dark is None else dark
    return over_flat(y - dark, _frame(options, "flat", y.shape[1]) - dark), 0.0


def _frame(options: Options, role: str, m: int) -> Tensor:
    """() for a number, or else the (m,) mean of the frames."""
    if (values := stated_values(options, role)).size == 1:
        return torch.tensor(float(values.item()), dtype=torch.float64)
    if values.size % m:
        raise UserError(f"{role} has {values.size} values. Give one, or {m}: one for each reading.")
    plain = {"y_column": None, "missing": None}
    frames = load_readings(values, m, options.model_copy(update=plain))
    return torch.from_numpy(mean_frame(frames.numpy())[0])


def guessed_level(y: Tensor, model: ReadingModel) -> float | None:
    """For dark=auto, from readings that rise with light. Some must have seen none."""
    if not model.may_read_darkness:
        log.info(
            "dark=auto: every row of A sees much of the scene, so the zero is left to the fit."
        )
        return None
    present = y[~y.isnan()]
    return float(present.kthvalue(math.ceil(DARKEST_SHARE * len(present))).values)


def _is_number(text: str) -> bool:
    try:
        float(text)
    except ValueError:
        return False
    return True
