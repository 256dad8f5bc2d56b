"""`dark` and `flat` for a counter. They join the rate, since counts less a dark are no counts."""

import logging
from functools import cache

import numpy as np

from simdm_exp.errors import UserError
from simdm_exp.methods.ours.photons.counter import Counter
from simdm_exp.recovery._flat_field import FlatField
from simdm_exp.recovery.dark import as_vectors, field_of, is_auto, stated_values
from simdm_exp.recovery.options import Options
from simdm_exp.recovery.photons._scale import is_count, spacing_of
from simdm_exp.recovery.photons.layout import as_stack
from simdm_exp.recovery.photons.pooling import histogram, pooled

log = logging.getLogger(__name__)

ODD = 4.0  # deviations from the rest, beyond which a pixel keeps the rate that it showed


def dark_and_gain(
    options: Options, counter: Counter, step: float, frame: tuple[int, ...], whole: bool = True
) -> tuple[np.ndarray, np.ndarray]:
    """Each reading's dark rate and gain, of shape `frame`. NaN marks a pixel that is of no use.

    A flat frame's gains average 1. `whole` says whether y is stored in whole numbers.
    """
    if is_auto(options.dark):
        log.info("dark=auto: dark counts cannot be told from dim light, so none are taken off.")
    rates = cache(lambda role: _rates(options, role, counter, step, frame, whole)[None])
    dark, gain = field_of(options, rates) or FlatField.of(None, None)
    if options.flat is not None:
        gain = gain / np.nanmean(gain) if rates("flat").ndim > 1 else rates("flat")[0]
    return np.broadcast_to(dark, frame), np.broadcast_to(gain, frame)


def _rates(
    options: Options, role: str, counter: Counter, step: float, frame: tuple[int, ...], whole: bool
) -> np.ndarray:
    """Photons per exposure. Beside a y of whole numbers, fractions are such a rate already."""
    values = stated_values(options, role)
    if np.nanmin(values) < 0:
        raise UserError(f"{role} holds {np.nanmin(values):.8g}, but no count rate is negative.")
    if values.size == 1:
        return np.array(values.item(), float)
    stack = _like_y(values, role, options, frame)
    levels = histogram(stack)[0]
    if whole and not is_count(levels).all():
        return np.ma.masked_invalid(stack).mean(0).filled(np.nan)
    if counter.is_binary:
        step = spacing_of(levels) or step
    if (highest := round(levels[-1] / step)) > counter.ceiling:
        if counter.is_binary:
            raise UserError(
                f"y is binary, but {role} counts up to {highest}. Give {role} as binary frames "
                "too, or as a rate per exposure."
            )
        counter = Counter.beyond(highest)
    pool = pooled(stack, step, counter)
    rates = counter.rate(_shrunk(pool.mean, pool.exposures, counter))
    return rates.clip(max=counter.highest(2 * len(stack)))


def _like_y(values: np.ndarray, role: str, options: Options, frame: tuple[int, ...]) -> np.ndarray:
    if len(frame) == 1:
        return as_vectors(values, frame[0], options, role)
    stack = as_stack(values, getattr(options, role), role, options, frame)
    if stack.shape[2:] == frame[1:] and stack.shape[1] <= frame[0]:
        return stack
    raise UserError(f"{role} has shape {values.shape}. Give a number, or readings like y's.")


def _shrunk(mean: np.ndarray, exposures: np.ndarray, counter: Counter) -> np.ndarray:
    """The James-Stein estimate: each mean, shrunk as far as photon noise explains their spread."""
    usual = ~np.isnan(mean)
    for _ in range(3):
        level = mean[usual].mean()
        noise = level * (1 - level * counter.is_binary) / exposures.clip(1)
        spread = max(mean[usual].var() - noise[usual].mean(), 0)
        usual = abs(mean - level) <= ODD * np.sqrt(spread + noise) + 2 / exposures.clip(1)
    return np.where(usual, level + (mean - level) * spread / (spread + noise + 1e-30), mean)
