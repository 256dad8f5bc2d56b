"""The observation of a photon counter."""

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
from simdm_exp.methods.ours.sensor.model import Finding
from simdm_exp.recovery._observation import Observation
from simdm_exp.recovery.frames import binned
from simdm_exp.recovery.inputs import image_layout, load_numbers
from simdm_exp.recovery.options import Options
from simdm_exp.recovery.photons._codes import refuse_packed_bits, without_codes
from simdm_exp.recovery.photons._scale import Readings, measured, spacing_of
from simdm_exp.recovery.photons.calibration import dark_and_gain
from simdm_exp.recovery.photons.layout import as_stack, scatter
from simdm_exp.recovery.photons.pooling import histogram, in_photons, pooled
from simdm_exp.sensing.instruments.combinations import Affine
from simdm_exp.sensing.instruments.identity import Identity, acts_as_identity

log = logging.getLogger(__name__)

Opener = Callable[[Any, Options, torch.device], Observation]

UNCORRECTED = {"dark": None, "flat": None, "link": "linear"}
MOST_SCATTER = 2.0  # over that of photons
SAMPLED_ROWS, MOST_NEGATIVE = 16, 0.2  # a measured A has a little noise below 0


@dataclass(kw_only=True)
class Counting(Observation):
    """Its y is the mean reading per exposure, in photons."""

    detector: Detector
    guessed: bool = False  # the user named no link


def open_counter(
    opener: Opener,
    y: Any,
    options: Options,
    device: torch.device,
    framed: bool,
    known: Mapping[str, Any] | None = None,
) -> Counting:
    """The readings as photon counts, behind the A that `opener` opens for other links.

    `framed` readings are pictures themselves. `known` may hold the values of an earlier
    observation's findings, `photon_step` and `ceiling`, which are then not estimated.
    """
    if options.pairs or not options.increasing:
        option = "pairs=" if options.pairs else "increasing=false"
        raise UserError(f"With {option} the readings are no counts. Use link=linear.")
    if framed:
        stored = load_numbers(y, "y", options)
        if options.check and not options.packed:
            refuse_packed_bits(stored)
        readings = measured(as_stack(stored, y, "y", options), known or {})
        return _from_frames(opener, readings, options, device)
    observation = opener(y, options.model_copy(update=UNCORRECTED), device)
    if options.patterns:  # of +-1, but shown as 0/1
        observation = replace(observation, source=Affine(observation.source, 0.5, 0.5))
    return _from_vectors(observation, options, measured(_as_exposure(observation), known or {}))


def recognised(
    observation: Observation, options: Options, known: Mapping[str, Any] | None = None
) -> Counting | None:
    """As a counter, if no link or method was named, and the frames show photon noise.

    They are not tested if `known` holds a `photon_step`.
    """
    method = options.method.get("name") if isinstance(options.method, Mapping) else options.method
    named = options.link_name != "auto" or method not in (None, "auto")
    named |= not options.increasing or options.bin != 1 or bool(options.pairs)
    named |= options.dark is not None or options.flat is not None
    of_light = options.pixels == "unit" or (observation.structure and options.pixels is None)
    if named or not of_light or not acts_as_identity(observation.source):
        return None
    stack, known = _as_exposure(observation), known or {}
    if guessed := "photon_step" not in known:
        frames, values, _ = without_codes(stack, *histogram(stack))
        step = spacing_of(values)  # if it were fitted to the noise, other noise could pass too
        if not (step and scatters_as_photons(in_photons(np.ma.filled(frames[0], np.nan), step))):
            return None
    return replace(_from_vectors(observation, options, measured(stack, known)), guessed=guessed)


def _as_exposure(observation: Observation) -> np.ndarray:
    """All of y as one exposure, in planes if it shows the pictures directly."""
    y = observation.y.numpy()
    direct = acts_as_identity(observation.physical)
    return y.reshape(1, -1, *observation.shape[1:]) if direct else y[None]


def _from_frames(
    opener: Opener, readings: Readings, options: Options, device: torch.device
) -> Counting:
    """The observation of one scene, whose exposures are pooled."""
    stack, step, counter = readings[:3]
    pool = pooled(stack, step, counter)
    _describe(readings, bool(options.shape))
    dark, gain = dark_and_gain(options, counter, step, stack.shape[1:], readings.whole)
    grey = bool(options.shape) and image_layout(options.shape or (), False)[0][0] == 1
    usable = np.isfinite(dark + gain)
    sums = np.where(usable, [*pool, pool.exposures * gain, pool.exposures * dark], 0)
    sums = sums.sum(1, keepdims=True) if grey else sums  # colours, or a bin's pixels, are exposures
    exposures = len(stack) * options.bin**2 * len(usable) // sums.shape[1]

    rates = counter.rate(pool.mean).clip(max=counter.highest(2 * len(stack)))
    light = np.where(usable, (rates - dark) / gain, np.nan)
    read = options.model_copy(update=UNCORRECTED | {"missing": None, "y_column": None})
    observation = opener(light[None], read, device)

    sums = binned(torch.from_numpy(sums), options.bin, "y").numpy() * options.bin**2
    sums[:3] = sums[:3].round()
    counts = _counts(counter, sums)
    means = torch.from_numpy(np.where(counts.present, counts.mean, np.nan).reshape(1, -1))
    variance, level = scatter(stack) / step**2 if len(stack) > 1 else 0, np.nanmean(pool.mean)
    excess = (variance - level) / exposures if variance > MOST_SCATTER * level else 0.0
    return _counting(replace(observation, y=means), counts, readings, exposures, excess=excess)


def _counts(counter: Counter, sums: np.ndarray) -> Counts:
    """The means, from sums over the exposures of: readings, 1, being capped, gain and dark."""
    exposures = sums[1]
    mean, _, capped, gain, dark = sums / exposures.clip(1)
    return Counts(counter, mean, exposures, capped, np.where(exposures > 0, gain, 1), dark)


def _from_vectors(observation: Observation, options: Options, readings: Readings) -> Counting:
    """The observation of as many scenes as vectors, with one exposure of each."""
    stack, step, counter = readings[:3]
    source, frame = observation.source, tuple(observation.y.shape[1:])
    if stack.ndim == 4:
        source, frame = Identity(source.m, source.device), observation.shape
    dark, gain = dark_and_gain(options, counter, step, frame, readings.whole)
    usable, zeros = np.isfinite(dark + gain), np.zeros(frame)
    counts = _counts(counter, np.where(usable, [zeros, zeros + 1, zeros, gain, dark], 0))
    y = (np.ma.filled(stack, np.nan) / step).round().clip(max=counter.ceiling).reshape(-1, *frame)
    y = torch.from_numpy(np.where(usable, step * y, np.nan)).flatten(1)
    return _counting(replace(observation, source=source, y=y), counts, readings, 1, step=step)


def _counting(
    observation: Observation, counts: Counts, readings: Readings, exposures: int, **more: Any
) -> Counting:
    _require_light(observation)
    if codes := np.ma.getmaskarray(readings.stack[0]).sum():
        log.warning("%d of y's pixels hold a code in place of a count, and are left out.", codes)
    findings = {**observation.findings, "photon_step": Finding(readings.step, "")}
    findings |= {"ceiling": Finding(counts.counter.ceiling, "")} if readings.saturates else {}
    detector = Detector(observation.physical, counts, exposures, readings.saturates, **more)
    opened = {field.name: getattr(observation, field.name) for field in fields(Observation)}
    return replace(Counting(**opened, detector=detector), dark=0.0, white=None, findings=findings)


def _require_light(observation: Observation) -> None:
    if not observation.source.is_complex:
        operator = observation.physical
        index = torch.arange(operator.m, device=operator.device)[None]
        picks = np.linspace(0, operator.m - 1, SAMPLED_ROWS).astype(int)
        rows = (operator.adjoint((index == pick).float()) for pick in picks)
        if sum(((-row).relu() - MOST_NEGATIVE * row.relu()).sum() for row in rows) <= 0:
            return
    raise UserError(
        "link=photons needs an A with no negative entries, such as the 0/1 patterns that were "
        "shown. Give those, or leave out link=photons."
    )


def _describe(readings: Readings, shaped: bool) -> None:
    (count, channels, height, width), step, counter = readings.stack.shape, *readings[1:3]
    kind = "colour " * (channels == 3) + "binary " * counter.is_binary
    text = f"y is {count} {kind}frame{'s' * (count > 1)} of {height}x{width}"
    text += f", in steps of {step:.5g} for each photon" * (step != 1)
    text += f", which saturate at {counter.ceiling}" * (readings.saturates and counter.ceiling > 1)
    hint = f" For one colour frame, add shape=3x{height}x{width}."
    log.info("%s.%s", text, hint * (count == 3 and channels == 1 and not shaped))
