"""The angles of a scan's views, and their unit."""

import logging
import math
import os
import re
from numbers import Real
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from simdm_exp.errors import UserError
from simdm_exp.recovery.inputs import load_numbers
from simdm_exp.recovery.options import Options

log = logging.getLogger(__name__)

NUMBER = r"\s*[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?\s*"
ONE_TURN = 1.05 * 2 * math.pi  # in radians. No scan spans so few degrees.
FORMS = "a file, a list, 0:180 for equal steps short of 180, or 0:180:0.5 to give the step"


class Steps(NamedTuple):
    """Equal ones, however many views there are."""

    start: float
    stop: float
    step: float | None = None

    def counts(self) -> tuple[int, ...]:
        """Without the end, and with it if a step lands there."""
        if not self.step:
            return ()
        steps = round((self.stop - self.start) / self.step, 6)
        return math.ceil(steps), math.floor(steps) + 1

    def at(self, count: int) -> np.ndarray:
        if self.step and count not in self.counts():
            raise _mismatch(max(self.counts()[0], 0), count)
        return self.start + (self.step or (self.stop - self.start) / count) * np.arange(count)


def given_angles(options: Options) -> np.ndarray | Steps | None:
    given: Any = options.angles
    if given is None:
        return None
    if isinstance(given, str) and not os.path.lexists(given):
        if re.fullmatch(f"{NUMBER}(:{NUMBER}){{1,2}}", given):
            return Steps(*map(float, given.split(":")))
        if re.fullmatch(f"{NUMBER}(,{NUMBER})*", listed := given.strip("[]()")):
            given = [float(number) for number in listed.split(",")]
    angles = np.zeros(1) if isinstance(given, Real) else load_numbers(given, "angles", options)
    angles = np.array(angles, float).squeeze()
    if angles.ndim == 2 and angles.shape[1] == 2:  # one column may only number the rows
        numbers = np.isin(angles[0], (0, 1)) & (np.diff(angles, axis=0) == 1).all(0)
        angles = angles[:, 1 - numbers.argmax()] if numbers.any() else angles
    if angles.ndim != 1:
        hint = " If its commas mark decimals, add decimal=comma." * isinstance(given, str | Path)
        raise UserError(
            f"angles has shape {angles.shape}, not one for each view. Give {FORMS}.{hint}"
        )
    return angles


def in_radians(angles: np.ndarray | Steps, count: int, stated: str, options: Options) -> np.ndarray:
    """`stated` is the unit that the file gives them, if it does."""
    angles = angles.at(count) if isinstance(angles, Steps) else np.asarray(angles, float)
    if len(angles) == count + 1 and angles[0] == 0 == angles[1]:
        angles = angles[1:]  # pandas heads a column that has no name with 0
    if len(angles) != count:
        raise _mismatch(len(angles), count)
    if not np.isfinite(angles).all():
        raise UserError("The scan's angles have a NaN or an infinity. Give them with angles=.")
    if not (span := float(np.ptp(angles))):
        raise UserError(f"All views have the angle {angles[0]:g}. Give the true ones with angles=.")
    own = options.angle_unit != "auto"
    unit = options.angle_unit[:3] if own else stated.lower()[:3].replace("°", "deg")
    if unit not in ("deg", "rad"):
        unit = "rad" if span <= ONE_TURN else "deg"
        if unit == "rad":
            log.info("The angles span %.3g, so they are taken as radians.", span)
    elif options.check and (span > 2 * ONE_TURN if unit == "rad" else span <= ONE_TURN):
        name, other = ("radians", "degrees") if unit == "rad" else ("degrees", "radians")
        raise UserError(
            f"The angles are said to be {name}, but they span {span:.4g}, as {other} would. "
            f"Use angle_unit={other}, or check=false if they are {name}."
        )
    return angles if unit == "rad" else np.radians(angles)


def _mismatch(angles: int, views: int) -> UserError:
    return UserError(f"There are {angles} angles for {views} views. Give one for each view.")
