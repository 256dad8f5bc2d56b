"""A sensor that sees the picture directly."""

import math
from typing import Any

import numpy as np
import torch

from simdm_exp.errors import UserError
from simdm_exp.recovery._observation import Observation
from simdm_exp.recovery.dark import corrected, flat_field
from simdm_exp.recovery.frames import as_frames, binned
from simdm_exp.recovery.inputs import as_pictures, image_layout, load_numbers
from simdm_exp.recovery.named_links import photographic_white
from simdm_exp.recovery.options import Options
from simdm_exp.sensing.instruments.identity import Identity


def open_identity(y: Any, options: Options, device: torch.device) -> Observation:
    given = image_layout(options.shape, False)[0] if options.shape else None
    readings = unflattened(load_numbers(y, "y", options), options)
    frames = as_frames(readings, "y", colour=bool(given and given[0] == 3))
    frames, dark = corrected(frames, flat_field(frames, options))
    frames = binned(frames, options.bin, "y")
    frames = frames.mean(1, keepdim=True) if given and given[0] == 1 else frames
    shape = image_layout(frames.shape[1:], False)[0]
    if given not in (None, shape):
        raise UserError(
            f"shape is {'x'.join(map(str, given or ()))}, but y's frames are "
            f"{'x'.join(map(str, shape))}. With matrix=identity, leave out shape=."
        )
    operator = Identity(math.prod(shape), device)
    y, white = frames.flatten(1), photographic_white(frames, options)
    return Observation(operator, shape, y, dark, "the identity", frame=shape, white=white)


def unflattened(readings: np.ndarray, options: Options) -> np.ndarray:
    """Rows or columns of a picture's length as (frames, *shape). Anything else is left alone."""
    if not options.shape or options.bin != 1 or readings.ndim > 2:
        return readings
    if (n := math.prod(image_layout(options.shape, False)[0])) not in readings.shape:
        return readings
    rows = readings if readings.shape[-1] == n else readings.T
    return as_pictures(rows, options.shape, options.column_major)
