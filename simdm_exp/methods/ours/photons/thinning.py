"""The mean squared error of a frame's picture, by cross-validation with binomial thinning."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter

from simdm_exp.methods.ours.photons.counter import Counts
from simdm_exp.methods.ours.photons.direct import LocalScoring
from simdm_exp.methods.ours.photons.pilot import pilot_of
from simdm_exp.methods.ours.photons.signature import MARGIN

HELD_OUT_SHARE, ROUNDS = 0.1, 2
MODEL_SPREAD = 0.5  # of real errors about the posterior variance, relative to it
LEAST_SLOPE = {True: 0.1, False: 0.98}  # of the mean reading, for binary frames and for counts
SHARE_PER_OCTAVE = 0.1  # of a picture's variance, in the detail that a coarser grid lacks
HOLE_WIDTH = 4.0


class Split(NamedTuple):
    kept: Counts
    held_out: np.ndarray  # the mean reading of the other photons, which is independent of `kept`
    share: float


def thinned(counts: Counts, where: np.ndarray, random: np.random.Generator) -> Split:
    """Two independent parts: binary frames are held out whole, and counts photon by photon."""
    exposures = np.where(where, counts.exposures, 2.0)
    total = np.where(where, counts.mean * exposures, 0).round().astype(np.int64)
    if counts.counter.is_binary:
        spared = np.maximum((HELD_OUT_SHARE * exposures).round(), 1)
        misses = exposures.round().astype(np.int64) - total
        taken = random.hypergeometric(total, misses, spared.astype(np.int64))
    else:
        spared, taken = HELD_OUT_SHARE * exposures, random.binomial(total, HELD_OUT_SHARE)
    mean = np.where(where, (total - taken) / (exposures - spared), counts.mean)
    kept = replace(
        counts,
        mean=mean,
        exposures=counts.exposures - where * spared,
        capped=mean if counts.counter.is_binary else counts.capped,
    )
    return Split(kept, taken / spared, float((spared / exposures)[where].mean()))


def squared_error(scoring: LocalScoring, light: np.ndarray) -> float:
    """The mean posterior variance, corrected as far as held-out photons can tell.

    They cannot in one binary frame, whose pixels do not split, nor near the ceiling.
    """
    counts, counter = scoring.counts, scoring.counts.counter
    lacking = SHARE_PER_OCTAVE * np.log2(scoring.coarseness) * light.var()
    expected = scoring.posterior_variance(light) + lacking
    splits = counter.slope(counts.rate(light)) > LEAST_SLOPE[counter.is_binary]
    splits &= counts.exposures >= 2 if counter.is_binary else counts.present & (counts.capped == 0)
    rest = max(float((expected * ~splits).mean()), 0) + _in_holes(scoring, light)
    if splits.sum() < 2:
        return rest
    model = max(float(expected[splits].mean()), 1e-30)
    errors = _held_out_errors(scoring, light, splits)
    # Counts only have the variance that this subtracts as far as they follow the Poisson law.
    bias = MARGIN * np.mean(counts.mean[splits] / (counts.exposures * counts.gain**2)[splits])
    measured = float(errors.mean())
    variance = float(errors.var()) / len(errors) + float(bias) ** 2 * (not counter.is_binary)
    weight = 1 / (1 + variance / (MODEL_SPREAD * model) ** 2)
    error = max(model + weight * (measured - model), measured - 2 * variance**0.5, model / 4)
    return rest + float(splits.mean()) * error


def _held_out_errors(scoring: LocalScoring, light: np.ndarray, where: np.ndarray) -> np.ndarray:
    """An unbiased estimate of each pixel's squared error, in a picture of the kept photons.

    For mean readings m of all photons and h of those held out, and predictions f from the kept
    and g from all, it is (f - m)^2 - var m + 2 (f - g)(m - h). g only lowers its variance.
    """
    counts, counter, seed = scoring.counts, scoring.counts.counter, scoring.network.problem.seeds[0]
    kept, h, share = thinned(counts, where, np.random.default_rng([seed, 2]))
    again = LocalScoring(kept, pilot_of(kept, scoring.pilot.width), scoring.network).light(ROUNDS)
    f, g = (counter.mean(counts.rate(x))[where] for x in (again, light))
    m, exposures = counts.mean[where], counts.exposures[where]
    noise = m * (1 - m) / (exposures - 1) if counter.is_binary else m / exposures
    slope = (counts.gain * counter.slope(counts.rate(light)))[where]
    # Errors fall about as the root of the number of photons.
    return ((f - m) ** 2 - noise + 2 * (f - g) * (m - h[where])) / slope**2 * (1 - share) ** 0.5


def _in_holes(scoring: LocalScoring, light: np.ndarray) -> float:
    """The error of missing pixels: that of interpolation, or deep in a hole the whole variance."""
    present = scoring.counts.present
    if present.all():
        return 0.0
    edge = ((light - scoring.pilot.from_others)[present] ** 2).mean()
    cover = gaussian_filter(present.astype(float), HOLE_WIDTH, axes=(1, 2))
    return float((~present * (edge + (1 - 2 * cover).clip(0) * light[present].var())).mean())
