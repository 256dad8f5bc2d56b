"""The option `link`, where it names a curve, a table or a function."""

from collections.abc import Callable
from contextlib import suppress
from numbers import Number
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor

from simdm_exp.errors import UserError, first_line
from simdm_exp.files import user_path
from simdm_exp.methods.ours.pnp.tone import extremes
from simdm_exp.methods.response import Power, Response, Srgb, Tabulated, Transmission
from simdm_exp.recovery.inputs import load_numbers
from simdm_exp.recovery.options import LEARNED_LINKS, LINK_NAMES, Options

WHITES = (1, 2**8 - 1, 2**10 - 1, 2**12 - 1, 2**16 - 1)
NOISE_ABOVE_WHITE = 1.2
HOT_SHARE = 0.002  # of the pixels, which may read anything
DIMMEST = 0.1  # of white: a frame that is darker all over is stretched, like any other readings
LEAST_TRANSMISSION = 1e-4  # of the open beam; below it the logarithm is all noise
NOISE_MARGIN = 4  # times the median overshoot, or about two deviations
POINTS = 4097


def with_table_read(options: Options) -> Options:
    """With a link's file replaced by its numbers, which are then read only once."""
    if options.link_name != "table" or not isinstance(options.link, str | Path):
        return options
    return options.model_copy(update={"link": np.stack(_columns(options.link, options), 1)})


def named_response(
    options: Options, light: Tensor, rising: bool, white: float | None = None
) -> Response | None:
    """For readings above their dark level, which are negated unless `rising`."""
    link, present = options.link, light[~light.isnan()]
    if isinstance(link, Response):
        return link
    if callable(link):
        return _through(*_sampled(link, present), "The link function", rising)
    if not isinstance(link, str) or link not in LINK_NAMES:
        z, y = _columns(link, options)
        if y.min() > float(present.max()) or y.max() < float(present.min()):
            raise UserError(
                f"The link's table never gives these readings: it runs from {y.min():.4g} to "
                f"{y.max():.4g}. Check its units, and that A x is its first column."
            )
        return _through(z, y, "The link's table", rising)
    if link in (*LEARNED_LINKS, "photons"):
        return None
    if link == "transmission":
        if not (brightest := float(present.max())) > 0:
            raise UserError("link=transmission needs counts above the dark level. Check dark=.")
        return Transmission(
            brightest if options.flat is None else 1.0, LEAST_TRANSMISSION * brightest
        )
    if not rising:
        raise UserError(f"link={link} rises. Leave out increasing=false.")
    white = white or white_of(present)
    return Srgb(white) if link == "srgb" else Power(options.gamma, white)


def within_reach(y: Tensor, response: Response) -> Tensor:
    """Readings that noise took past a curve's limit show how near to it the others are lost.

    All such are given one value, and so count as clipped.
    """
    if not isinstance(response, Tabulated):
        return y
    lowest, highest = response.y[[0, -1]].tolist()
    below, above = (
        min(NOISE_MARGIN * float(excess[excess > 0].median().nan_to_num()), (highest - lowest) / 10)
        for excess in (lowest - y, y - highest)
    )
    return y.clamp(lowest + below, highest - above)


def white_of(readings: Tensor) -> float:
    """The top of the smallest usual range of pixel values that holds them."""
    highest = extremes(readings[~readings.isnan()], HOT_SHARE)[1]
    return next((white for white in WHITES if highest <= NOISE_ABOVE_WHITE * white), highest)


def photographic_white(light: Tensor, options: Options) -> float | None:
    """Of frames that look like a picture file's: not negative, and not lost in their range."""
    if not len(present := light[~light.isnan()]):
        return None
    white, (lowest, highest) = white_of(present), extremes(present, HOT_SHARE)
    if options.link_name in ("srgb", "gamma"):
        return white
    if options.link_name not in LEARNED_LINKS or not options.increasing or white not in WHITES:
        return None
    return white if lowest > -DIMMEST * white and highest > DIMMEST * white else None


def falls(options: Options, y: Tensor) -> bool:
    """Whether the readings fall as A x rises. A named link says so itself."""
    link = options.link
    if isinstance(link, str) and link in LINK_NAMES:
        return link == "transmission" or not options.increasing
    if isinstance(link, Response):
        return not options.increasing
    z, values = _sampled(link, y[~y.isnan()]) if callable(link) else _columns(link, options)
    return bool(values[z.argmax()] < values[z.argmin()])


def _columns(source: Any, options: Options) -> tuple[np.ndarray, np.ndarray]:
    if isinstance(source, Number) or (isinstance(source, str) and not user_path(source).exists()):
        raise UserError(
            f"link={source} is not valid. It must be {', '.join(LINK_NAMES)}, or a file with two "
            "columns: A x and y."
        )
    table = np.array(load_numbers(source, "link", options), float)
    table = table.T if table.ndim == 2 and table.shape[1] != 2 else table
    if table.ndim != 2 or table.shape[1] != 2 or len(table) < 2:
        raise UserError(f"link has shape {table.T.shape}. Give two columns: A x and y.")
    return table[:, 0], table[:, 1]


def _sampled(function: Callable[[Any], Any], y: Tensor) -> tuple[np.ndarray, np.ndarray]:
    """Densely over the z that give these readings, whatever their unit."""

    def evaluated(z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if (values := np.asarray(_called(function, z), float)).shape != z.shape:
            raise UserError("The link function must give one reading for each A x of an array.")
        return z[np.isfinite(values)], values[np.isfinite(values)]

    sizes = np.geomspace(1e-15, 1e15, POINTS)
    z, values = evaluated(np.concatenate([-sizes[::-1], [0], sizes]))
    lowest, highest = float(y.min()), float(y.max())
    changing = np.abs(np.diff(values)) > 1e-7 * (highest - lowest)
    reached = np.maximum(values[1:], values[:-1]) >= lowest
    reached &= np.minimum(values[1:], values[:-1]) <= highest
    if not len(steps := np.flatnonzero(changing & reached)):
        raise UserError("The link function never gives these readings. Check its units.")
    return evaluated(np.linspace(z[steps[0]], z[steps[-1] + 1], POINTS))


def _called(function: Callable[[Any], Any], z: np.ndarray) -> Any:
    """It may have been written for arrays or for tensors."""
    with np.errstate(all="ignore"):
        try:
            return function(z)
        except (TypeError, AttributeError, ValueError) as error:
            with suppress(TypeError, AttributeError, ValueError, RuntimeError):
                return function(torch.from_numpy(z))
            raise UserError(
                f"The link function must take an array or a tensor ({first_line(error)}). "
                "Write it with NumPy or torch."
            ) from error


def _through(z: np.ndarray, y: np.ndarray, name: str, rising: bool) -> Tabulated:
    """A flat stretch counts as one point, at its middle, or at its inner end if it is outermost."""
    order = z.argsort(kind="stable")
    z, y = z[order], y[order] * (1 if rising else -1)
    if (np.diff(y) < 0).any() or y[0] == y[-1]:
        raise UserError(
            f"{name} must rise, or fall, all along. For one that folds back, use link=even."
        )
    levels, first, counts = np.unique(y, return_index=True, return_counts=True)
    starts, ends = z[first], z[first + counts - 1]
    middles = np.concatenate([ends[:1], (starts + ends)[1:-1] / 2, starts[-1:]])
    if (np.diff(middles) <= 0).any():
        raise UserError(f"{name} gives two readings for one A x. Keep one.")
    return Tabulated(torch.from_numpy(middles), torch.from_numpy(levels))
