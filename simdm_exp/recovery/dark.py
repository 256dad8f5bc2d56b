"""The option `dark`: a level, a frame of readings, or a guess."""

import logging
import math
from numbers import Real
from typing import Any

from torch import Tensor

from simdm_exp.errors import UserError
from simdm_exp.methods.ours.pnp.model import ReadingModel
from simdm_exp.recovery.inputs import load_numbers, load_readings
from simdm_exp.recovery.options import Options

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
    plain = {"y_column": None, "missing": None}
    frames = load_readings(values, m, options.model_copy(update=plain))
    return y - frames.nanmean(0), 0.0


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
