"""The options `dark` and `flat`: a level, a frame of readings, or a guess."""

import logging
import math
from collections.abc import Callable
from functools import partial
from numbers import Real
from typing import Any

import numpy as np
import torch
from torch import Tensor

from simdm_exp.errors import UserError
from simdm_exp.methods.ours.pnp.model import GaussianProcess
from simdm_exp.recovery._flat_field import FlatField
from simdm_exp.recovery.frames import as_frames
from simdm_exp.recovery.inputs import load_numbers, load_readings
from simdm_exp.recovery.options import Options

log = logging.getLogger(__name__)

DARKEST_SHARE = 0.02


def is_auto(dark: Any) -> bool:
    return isinstance(dark, str) and dark == "auto"


def stated_values(options: Options, role: str) -> np.ndarray:
    """Those of `dark` or `flat`: a number, or a file's."""
    given = getattr(options, role)
    if isinstance(given, bool):
        forms = "a number, a file or auto" if role == "dark" else "a number or a file"
        raise UserError(f"{role}={given} is not valid. It must be {forms}.")
    if is_level(given):
        if not math.isfinite(level := float(given)):
            raise UserError(f"{role}={given} is not valid. It must be a finite number.")
        return np.array(level)
    return load_numbers(given, role, options)


def flat_field(y: Tensor, options: Options, level: float | None = None) -> FlatField | None:
    """The correction that the options give for (vectors, m) or (frames, channels, H, W), if any.

    `level` is a dark level that was found in another way.
    """
    return field_of(options, partial(_stack_like, y, options), level)


def field_of(
    options: Options, stack: Callable[[str], np.ndarray], level: float | None = None
) -> FlatField | None:
    """As `flat_field`, where `stack` gives the frames of "dark" or "flat"."""
    darks = None if level is None else np.array([level])
    darks = darks if options.dark is None or is_auto(options.dark) else stack("dark")
    flats = None if options.flat is None else stack("flat")
    if darks is None and flats is None:
        return None
    field = FlatField.of(darks, flats)
    if not np.isfinite(field.gain).mean() > 0.5:
        raise UserError("flat is at or below dark. Check that the two are not swapped.")
    return field


def corrected(y: Tensor, field: FlatField | None) -> tuple[Tensor, float | None]:
    """The readings after that correction, and what they then are in the dark."""
    return (y, None) if field is None else (torch.from_numpy(field(y.numpy())), 0.0)


def without_dark_frame(y: Tensor, options: Options) -> tuple[Tensor, float | None]:
    """As `corrected`, for vectors. A lone dark level is left in them, so that y stays as read."""
    field = flat_field(y, options)
    if field and options.flat is None and field.dark.ndim == 0:
        return y, float(field.dark)
    return corrected(y, field)


def _stack_like(y: Tensor, options: Options, role: str) -> np.ndarray:
    """The frames of `dark` or `flat`, each one number or of the shape of one of y's."""
    if (values := stated_values(options, role)).size == 1:
        return values.reshape(1)
    if y.ndim == 2:
        return as_vectors(values, y.shape[1], options, role)
    frames = as_frames(values, role, y.shape[1] == 3)
    if frames.shape[2:] != y.shape[2:] or frames.shape[1] > y.shape[1]:
        raise UserError(
            f"{role} has shape {tuple(frames.shape[1:])}. Give a number, or a frame like y."
        )
    return frames.numpy()


def as_vectors(values: np.ndarray, m: int, options: Options, role: str) -> np.ndarray:
    if values.size % m:
        raise UserError(f"{role} has {values.size} values. Give one, or {m}: one for each reading.")
    plain = options.model_copy(update={"y_column": None, "missing": None})
    return load_readings(values, m, plain).numpy()


def guessed_level(y: Tensor, model: GaussianProcess) -> float | None:
    """For dark=auto, from readings that rise with light. Some must have seen none."""
    if not model.may_read_darkness:
        log.info("dark=auto: every row of A sees much of the scene, so the fit finds the zero.")
        return None
    present = y[~y.isnan()]
    return float(present.kthvalue(math.ceil(DARKEST_SHARE * len(present))).values)


def is_level(given: Any) -> bool:
    """Whether it is one number, or text that spells one."""
    try:
        float(given if isinstance(given, Real | str) else "")
    except ValueError:
        return False
    return True
