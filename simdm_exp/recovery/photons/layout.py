"""Which axis of an array counts the exposures, and which the colours."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from simdm_exp.data.formats import format_of
from simdm_exp.data.room import require_room
from simdm_exp.errors import UserError
from simdm_exp.files import user_path
from simdm_exp.recovery._axes import arrangements, preferred
from simdm_exp.recovery.from_identity import unflattened
from simdm_exp.recovery.inputs import image_layout
from simdm_exp.recovery.options import Options
from simdm_exp.settings import SMALLEST_SIDE

# For each number of axes, in order of preference. N counts the exposures, and C the colours.
LAYOUTS = {2: ("HW",), 3: ("NHW", "HWN", "HWC", "CHW"), 4: ("NHWC", "NCHW", "HWCN", "CHWN")}
CHUNK = 2**22


def as_stack(
    array: np.ndarray, source: Any, role: str, options: Options, frame: tuple[int, ...] = ()
) -> np.ndarray:
    """A view of shape (exposures, channels, height, width), of such a `frame` if one is given."""
    given = image_layout(options.shape, False)[0] if options.shape else ()
    if options.packed and array.dtype == np.uint8:
        require_room(8 * array.size, role)
        array = np.unpackbits(array, -1 - (array.shape[-1] == 3), bitorder=options.packed)
    elif options.packed and role == "y":
        raise UserError(f"packed= needs bytes, but y holds {array.dtype} values. Leave it out.")
    stored, array = array.shape, unflattened(array, options).squeeze()
    ways = arrangements(array, LAYOUTS.get(array.ndim, ()))
    if not ways:
        raise UserError(
            f"{role} has shape {stored}. Give a frame of at least {SMALLEST_SIDE} pixels a side, "
            "or a stack of them; a flattened one needs shape=."
        )
    channels = (frame or given or [3 if _is_colour_file(source, array) else 1])[0]
    best = preferred(
        ways,
        lambda layout: ways[layout].shape[2:] == (frame or given)[1:],
        lambda layout: ways[layout].shape[1] == channels,
    )
    return _steadiest(list(best.values()))


def _is_colour_file(source: Any, array: np.ndarray) -> bool:
    named = isinstance(source, str | Path) and not user_path(source).is_dir()
    return named and format_of(user_path(source)) == "image" and array.shape[-1] == 3


def _steadiest(ways: list[np.ndarray]) -> np.ndarray:
    """The arrangement whose readings vary least from one exposure to the next.

    Between ways that chance could rank either way, square frames win, and then the first.
    """
    if len(ways) == 1 or min(map(len, ways)) == 1:
        return ways[0]
    scatters = [scatter(way) for way in ways]
    chance = 4 * math.sqrt(2 * sum(way[0].size for way in ways)) / ways[0].size
    best = [way for way, s in zip(ways, scatters, strict=True) if s <= min(scatters) * (1 + chance)]
    return max(best or ways, key=lambda way: way.shape[2] == way.shape[3])


def scatter(stack: np.ndarray) -> float:
    """The variance of a reading from one exposure to the next."""
    total, count, energy = np.zeros(stack.shape[1:]), np.zeros(stack.shape[1:]), 0.0
    for chunk in chunks(stack):
        total, count = total + np.nansum(chunk, 0), count + (~np.isnan(chunk)).sum(0)
        energy += np.nansum(chunk**2)
    return float(energy - (total**2 / count.clip(1)).sum()) / max((count - 1).clip(0).sum(), 1)


def chunks(stack: np.ndarray) -> Iterator[np.ndarray]:
    """The exposures, a few at a time in double precision, since a long stack stays on disk."""
    step = max(1, CHUNK // stack[0].size)
    parts = (stack[start : start + step] for start in range(0, len(stack), step))
    return (np.asarray(np.ma.filled(part.astype(float), np.nan)) for part in parts)
