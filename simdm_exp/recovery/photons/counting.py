"""The acquisition of a photon counter."""

import logging
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
import torch

from simdm_exp.errors import UserError
from simdm_exp.methods.ours.photons.counter import Counter, Counts
from simdm_exp.methods.ours.photons.detector import Detector
from simdm_exp.methods.ours.photons.signature import scatters_as_photons
from simdm_exp.recovery.acquisition import Acquisition
from simdm_exp.recovery.frames import binned
from simdm_exp.recovery.inputs import image_layout, load_numbers
from simdm_exp.recovery.options import Options
from simdm_exp.recovery.photons._codes import refuse_packed_bits, without_codes
from simdm_exp.recovery.photons.calibration import dark_and_gain
from simdm_exp.recovery.photons.layout import as_stack, scatter
from simdm_exp.recovery.photons.pooling import (
    Scale,
    counter_of,
    in_photons,
    pooled,
    require_counts,
    scale_of,
)
from simdm_exp.sensing.instruments.combinations import Affine
from simdm_exp.sensing.instruments.identity import Identity, acts_as_identity

log = logging.getLogger(__name__)

Opener = Callable[[Any, Options, torch.device], Acquisition]

UNCORRECTED = {"dark": None, "flat": None, "link": "linear"}
MOST_SCATTER = 2.0  # over that of photons
SAMPLED_ROWS, MOST_NEGATIVE = 16, 0.2  # a measured A has a little noise below 0


@dataclass(kw_only=True)
class Counting(Acquisition):
    """Its y is the mean reading per exposure, in photons."""

    detector: Detector
    guessed: bool = False  # the user named no link


def open_counter(
    opener: Opener, y: Any, options: Options, device: torch.device, framed: bool
) -> Counting:
    """`opener` opens the same A for other links. `framed` readings are pictures themselves."""
    if options.pairs or not options.increasing:
        option = "pairs=" if options.pairs else "increasing=false"
        raise UserError(f"With {option} the readings are no counts. Use link=linear.")
    return (_from_frames if framed else _from_vectors)(opener, y, options, device)


def recognised(acquisition: Acquisition, options: Options) -> Counting | None:
    """As a counter, if the user named no link or method, and its frames show photon noise."""
    method = options.method.get("name") if isinstance(options.method, Mapping) else options.method
    named = options.link_name != "auto" or method not in (None, "auto")
    named |= not options.increasing or options.bin != 1
    of_light = options.pixels == "unit" or (acquisition.structure and options.pixels is None)
    if named or not of_light or options.dark is not None or options.flat is not None:
        return None
    y = acquisition.y.numpy()
    if options.pairs or not (acts_as_identity(acquisition.source) and (scale := scale_of(y))):
        return None
    if not scatters_as_photons(in_photons(y.reshape(-1, *acquisition.shape[1:]), scale.step)):
        return None
    return replace(_for_vectors(acquisition, options, scale), guessed=True)


def _from_frames(opener: Opener, y: Any, options: Options, device: torch.device) -> Counting:
    stored = load_numbers(y, "y", options)
    if options.check and not options.packed:
        refuse_packed_bits(stored)
    stack = without_codes(as_stack(stored, y, "y", options))
    scale = require_counts(stack)
    counter = counter_of(stack, scale)
    pool = pooled(stack, scale.step, counter)
    _describe(stack, scale, counter, bool(options.shape))
    dark, gain = dark_and_gain(options, counter, scale.step, stack.shape[1:])
    grey = bool(options.shape) and image_layout(options.shape or (), False)[0][0] == 1
    usable = np.isfinite(dark + gain)
    sums = np.stack([*pool, pool.exposures * gain, pool.exposures * dark])
    sums = np.where(usable, sums, 0)
    sums = sums.sum(1, keepdims=True) if grey else sums  # colours, or a bin's pixels, are exposures
    exposures = len(stack) * options.bin**2 * len(usable) // sums.shape[1]

    rates = counter.rate(pool.mean).clip(max=counter.highest(2 * len(stack)))
    light = np.where(usable, (rates - dark) / gain, np.nan)
    read = options.model_copy(update=UNCORRECTED | {"missing": None, "y_column": None})
    acquisition = opener(light[None], read, device)

    sums = binned(torch.from_numpy(sums), options.bin, "y").numpy() * options.bin**2
    sums[:3] = sums[:3].round()
    counts = _counts(counter, sums)
    readings = torch.from_numpy(np.where(counts.present, counts.mean, np.nan).reshape(1, -1))
    variance, level = scatter(stack) / scale.step**2 if len(stack) > 1 else 0, np.nanmean(pool.mean)
    excess = (variance - level) / exposures if variance > MOST_SCATTER * level else 0.0
    return _counting(replace(acquisition, y=readings), counts, scale, exposures, excess=excess)


def _counts(counter: Counter, sums: np.ndarray) -> Counts:
    """From the sums over exposures of the readings, 1, being capped, the gain and the dark."""
    exposures = sums[1]
    mean, _, capped, gain, dark = sums / exposures.clip(1)
    return Counts(counter, mean, exposures, capped, np.where(exposures > 0, gain, 1), dark)


def _from_vectors(opener: Opener, y: Any, options: Options, device: torch.device) -> Counting:
    acquisition = opener(y, options.model_copy(update=UNCORRECTED), device)
    if options.patterns:  # of +-1, but shown as 0/1
        acquisition = replace(acquisition, source=Affine(acquisition.source, 0.5, 0.5))
    acquisition.y = torch.from_numpy(
        np.ma.filled(without_codes(acquisition.y.numpy()[None]), np.nan)[0]
    )
    scale = require_counts(acquisition.y.numpy())
    counting = _for_vectors(acquisition, options, scale)
    unusable = torch.from_numpy(counting.detector.pooled.exposures.ravel() == 0)
    counting.y = counting.y.masked_fill(unusable, np.nan)
    return counting


def _for_vectors(acquisition: Acquisition, options: Options, scale: Scale) -> Counting:
    """Each vector is one exposure of a scene of its own."""
    y = in_photons(acquisition.y.numpy(), scale.step) * scale.step
    acquisition = replace(acquisition, y=torch.from_numpy(y))
    frame = y.shape[1:]
    if acts_as_identity(acquisition.physical):
        frame = acquisition.shape
        acquisition = replace(acquisition, source=Identity(y.shape[1], acquisition.source.device))
    counter = counter_of(y, scale)
    dark, gain = dark_and_gain(options, counter, scale.step, frame)
    usable, zeros = np.isfinite(dark + gain), np.zeros(frame)
    counts = Counts(
        counter, zeros, 1.0 * usable, zeros, np.where(usable, gain, 1), usable * np.nan_to_num(dark)
    )
    return _counting(acquisition, counts, scale, 1, step=scale.step)


def _counting(
    acquisition: Acquisition, counts: Counts, scale: Scale, exposures: int, **more: Any
) -> Counting:
    _require_light(acquisition)
    saturates = scale.highest >= counts.counter.ceiling
    detector = Detector(acquisition.physical, counts, exposures, saturates, **more)
    known = {field.name: getattr(acquisition, field.name) for field in fields(Acquisition)}
    return replace(Counting(**known, detector=detector), dark=0.0, white=None)


def _require_light(acquisition: Acquisition) -> None:
    operator = acquisition.physical
    rows = torch.linspace(0, operator.m - 1, SAMPLED_ROWS, device=operator.device).long()
    picks = (torch.arange(operator.m, device=operator.device)[None] == row for row in rows)
    if not acquisition.source.is_complex:
        entries = (operator.adjoint(pick.float()) for pick in picks)
        negative, positive = np.sum(
            [[float((s * a).relu().sum()) for s in (-1, 1)] for a in entries], 0
        )
        if negative <= MOST_NEGATIVE * positive:
            return
    raise UserError(
        "link=photons needs an A with no negative entries, such as the 0/1 patterns that were "
        "shown. Give those, or leave out link=photons."
    )


def _describe(stack: np.ndarray, scale: Scale, counter: Counter, shaped: bool) -> None:
    count, channels, height, width = stack.shape
    kind = "binary frame" if counter.is_binary else "frame"
    parts = [f"y is {count} {'colour ' * (channels == 3)}{kind}{'s' * (count > 1)}"]
    parts.append(f" of {height}x{width}")
    if not counter.is_binary:
        parts.append(f", in steps of {scale.step:.5g} for each photon" * (scale.step > 1))
        parts.append(f", which saturate at {counter.ceiling}" * (counter.ceiling == scale.highest))
    hint = f" For one colour frame, add shape=3x{height}x{width}."
    log.info("%s.%s", "".join(parts), hint * (count == 3 and channels == 1 and not shaped))
