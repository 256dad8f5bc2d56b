"""A table that can be read in several ways, and the choice that its expected length makes."""

import logging
from pathlib import Path
from typing import NamedTuple

import numpy as np

from simdm_exp.errors import UserError

log = logging.getLogger(__name__)


class Interpretation(NamedTuple):
    values: np.ndarray
    meaning: str = ""  # what sets it apart, as in "with line 5 as a missing reading"
    left_out: str = ""  # a sentence
    drops_numbers: bool = False
    bare: bool = False  # it has no heading and no index, so its first numbers may be a heading

    def taken(self, file: Path, reason: str = "") -> np.ndarray:
        """Say what it does to the file, and give its values."""
        if self.left_out:
            level = logging.WARNING if self.drops_numbers else logging.INFO
            log.log(level, "In %s, %s", file, self.left_out)
        if reason:
            log.info("%s is read %s, since %s.", file, self.meaning, reason)
        return self.values


def undecided(ways: list[Interpretation], file: Path) -> UserError:
    return UserError(
        f"{file} can be read {' or '.join(way.meaning for way in ways)}, and nothing shows which "
        "is right. Keep only the readings, with nan for any that is missing, or save them as .npy."
    )


def settled(ways: list[Interpretation], length: int, file: Path) -> np.ndarray:
    """The first way that has the length. Without one, it must be the only way."""
    if len(ways) == 1:
        return ways[0].taken(file)
    if not length:
        raise undecided(ways, file)
    fitting = [way for way in ways if length in way.values.shape]
    if len({way.left_out for way in fitting}) > 1:  # one has a heading for its first reading
        raise undecided(fitting, file)
    fitting += [way for way in ways if way.values.size == length]
    if not fitting:
        return ways[0].taken(file)  # for the caller to refuse, who knows what the length is of
    return fitting[0].taken(file, f"that gives {length} values")
