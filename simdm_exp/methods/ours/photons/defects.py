"""Hot and dead pixels of a frame of counts.

Each pixel's count is drawn from a mixture. In the inlier components its rate is near that of its
neighbours: of all of them, or of the two along a line. In the others it is hot, stuck at the
ceiling, or dead. Expectation maximisation finds the shares, and so how rough this picture is.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.ndimage import correlate, maximum_filter, minimum_filter, rank_filter
from scipy.special import betainc, betaln

from simdm_exp.methods.ours.photons.counter import Counts

_DOWN, _ACROSS = np.mgrid[-2:3, -2:3]
_RING = np.maximum(abs(_DOWN), abs(_ACROSS))
NEAREST = abs(_DOWN) + abs(_ACROSS) == 1
LINES = (_DOWN == 0, _ACROSS == 0, _DOWN == _ACROSS, _DOWN == -_ACROSS)
# Sets of neighbours, and the relative spreads of a working pixel's rate about theirs.
CONTEXTS = [
    (_RING == 1, (0.05, 0.2, 0.6)),
    (_RING > 0, (0.03,)),
    *((line & (_RING == 1), (0.15,)) for line in LINES),
]
PASSES, EM_STEPS = 2, 25
HOT_RATIO = 2.0  # to the neighbours' reading, at least
DIM = 0.1  # of the mean reading; beside three neighbours this dim, a reading of 0 may be true black
LIVELY = 15  # pixels with a sign of life in a line, beside which none is no matter of chance
CROSSINGS = 0.03  # as a share of those, the ones that other faults may give a faulty line
MOST_FAULTY = 0.1  # of the pixels, for each fault
LIKELY = 0.02  # a count of this probability is no evidence of a fault
LEAST_EVIDENCE = 3.0  # the gain in log likelihood from which a fault is taken to occur at all
SPILL, SPILL_DEVIATIONS = 0.06, 2.5  # of a highlight's excess, which optics put on each neighbour


class Defects(NamedTuple):
    hot: np.ndarray
    dead: np.ndarray


def defects_of(counts: Counts) -> Defects:
    """The hot and dead pixels of (channels, height, width) counts."""
    lines = Defects(*(_lines(counts, signs) for signs in (1 - counts.capped, counts.mean)))
    counts, faulty = counts.without(lines.hot | lines.dead), np.zeros_like(lines.hot)
    for _ in range(PASSES):  # a fault spoils its neighbours' predictions until it is left out
        hot, dead = _classified(counts, counts.without(faulty))
        if not (faulty := hot | dead).any():
            break
    return Defects(hot | lines.hot, dead | lines.dead)


def _lines(counts: Counts, signs_of_life: np.ndarray) -> np.ndarray:
    """Whole rows and columns with all but no sign of life, between two that have many."""
    found, lively = np.zeros_like(counts.present), signs_of_life * counts.exposures > 0
    for axis in (1, 2):
        own = lively.sum(axis, keepdims=True)
        beside = minimum_filter(own, None, np.expand_dims([1, 0, 1], (0, axis)), mode="mirror")
        found |= (beside >= LIVELY) & (own <= CROSSINGS * beside)
    return found & counts.present & ~lively


def _classified(counts: Counts, trusted: Counts) -> Defects:
    present, total = counts.present, counts.mean * counts.exposures
    inliers, expected = [], []
    for neighbours, spreads in CONTEXTS:
        rate, exposures = _predicted(trusted, neighbours)
        expected.append(counts.counter.mean(rate))
        inliers += [_probability(counts, rate, exposures, spread)[present] for spread in spreads]
    lone = (counts.mean > expected[0]) & ~_spills(counts, trusted)
    # A hot pixel's count is taken to be uniform in its logarithm.
    hot = (counts.mean > HOT_RATIO * expected[0]) / ((total + 1) * math.log(total.max() + 2))
    darker = rank_filter(counts.mean, 2, footprint=(_RING == 1)[None], mode="mirror")
    dead = (counts.mean == 0) & (darker > DIM * counts.mean[present].mean())
    faults = [lone * hot, lone & (counts.capped == 1), dead]
    parts = np.stack([*inliers, *(fault[present] for fault in faults)], dtype=np.float32)
    del inliers
    shares = _shares(parts, len(faults))
    likelihood = shares[: -len(faults)] @ parts[: -len(faults)]
    found = np.zeros((2, *present.shape), bool)
    for mask, rows in zip(found, (slice(-3, -1), slice(-1, None)), strict=True):
        odds = (shares[rows] @ parts[rows]) / likelihood.astype(float)
        if np.log1p(odds).sum() - len(odds) * shares[rows].sum() > LEAST_EVIDENCE:
            mask[present] = (odds > 1) & (likelihood < LIKELY)
    return Defects(*found)


def _sum(values: np.ndarray, neighbours: np.ndarray) -> np.ndarray:
    return correlate(values, neighbours[None].astype(float), mode="constant")


def _predicted(counts: Counts, neighbours: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each pixel's rate according to these neighbours, and their exposures."""
    exposures = _sum(counts.exposures, neighbours) + 1e-6
    gain, dark = (
        (_sum(counts.exposures * part, neighbours) + 1e-6 * part) / exposures
        if np.ptp(part)
        else part
        for part in (counts.gain, counts.dark)
    )
    total = _sum(counts.exposures * counts.mean, neighbours) + 0.5  # Jeffreys's prior
    rate = counts.counter.rate(total / (exposures + 1 / counts.counter.ceiling))
    return np.maximum(counts.rate(np.maximum(rate - dark, 0) / gain), 0.1 * rate), exposures


def _probability(counts: Counts, rate: np.ndarray, known: np.ndarray, spread: float) -> np.ndarray:
    """The beta-binomial likelihood of a rate that is `known` from so many exposures.

    Counts are binary readings of slots so short that none gets two photons.
    """
    counter = counts.counter
    slots = 1 if counter.is_binary else 100 * counter.ceiling
    p = (counter.mean(rate) / slots).clip(1e-15, 1 - 1e-6)
    roughness = (spread * rate * counter.slope(rate) / slots) ** 2 / (p * (1 - p))
    size = 1 / (1 / (known * slots + 1) + roughness)
    a, b = size * p, size * (1 - p)
    hits, misses = counts.mean * counts.exposures, (slots - counts.mean) * counts.exposures
    ways = -np.log1p(hits + misses) - betaln(hits + 1, misses + 1)
    chance = np.exp((ways + betaln(hits + a, misses + b) - betaln(a, b)).clip(-60, 0))
    if not counter.is_binary:  # a reading at the ceiling stands for the law's whole upper tail
        full = counts.capped == 1
        shape = 1 / (1 / (known * rate + 0.5) + spread**2)[full]
        tail = betainc(counter.ceiling, shape, rate[full] / (rate[full] + shape))
        chance[full] = np.maximum(tail ** counts.exposures[full], chance[full])
    return chance


def _spills(counts: Counts, trusted: Counts) -> np.ndarray:
    """Whether a pixel's nearest neighbours share its excess over the surround, as a star's do.

    The brightest of the four is left out, since it may be hot itself.
    """
    usable = trusted.present.astype(float)
    light = usable * counts.light(counts.mean)
    brightest = maximum_filter(light, footprint=NEAREST[None], mode="constant")
    few, many = (_sum(usable, NEAREST) - 1).clip(1), _sum(usable, _RING == 2).clip(1)
    near, far = (_sum(light, NEAREST) - brightest) / few, _sum(light, _RING == 2) / many
    variance = counts.rate((near + far) / 2).clip(0) * (1 / few + 1 / many)
    noise = np.sqrt(variance / counts.exposures.clip(1))
    excess = counts.light(counts.mean) - far
    return near - far > np.maximum(SPILL_DEVIATIONS * noise, SPILL * excess)


def _shares(parts: np.ndarray, faults: int) -> np.ndarray:
    """The mixture's weights, from each part's (parts, pixels) likelihood. Faults come last."""
    shares = np.ones(len(parts), np.float32)
    shares[-faults:] = 0.01
    for _ in range(EM_STEPS):
        shares = shares * (parts @ (1 / (shares @ parts))) / parts.shape[1]
        shares[:-faults] = shares[:-faults].clip(1e-3)
        shares[-faults:] = shares[-faults:].clip(1e-12, MOST_FAULTY)
    return shares
