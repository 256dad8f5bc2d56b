"""The photon transfer curve of frames: how the variance of their readings grows with the mean.

Photons fall on the four pixels of a block at random. So its diagonal Haar coefficient,
a - b - c + d, has the variance g (a + b + c + d), where g is the stored value of one photon. The
ratio is the same in dark parts and bright, plain and busy. Texture raises it only in the busy
parts, rounding lowers it in the plain ones, and other noise makes it depend on the brightness.
"""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import correlate

FEWEST_BLOCKS = 150
LARGEST = 9.0  # of one block's ratio over the usual one, so that hot pixels do not decide
MARGIN = 0.1  # by which the variance of real frames may differ from the Poisson law's
BLOCK_DEVIATION = 1.8  # of the ratio, allowing for the blocks' overlap
PARTS, SIDE = 4, 512  # the gain is measured in the middle of a frame that is larger
SURROUND = np.pad(np.zeros((3, 3)), 2, constant_values=1)[None]  # it shares no pixel with a block


class Gain(NamedTuple):
    """The stored value of one photon, and the range that the frames do not rule out."""

    estimate: float
    low: float
    high: float


def photon_gain(stack: np.ndarray) -> Gain | None:
    """The curve's slope, from the plainest blocks of (exposures, planes, height, width) readings.

    The difference of two exposures cancels the scene. None means that too few blocks are lit.
    """
    rows, columns = (slice(max(n - SIDE, 0) // 2, (n + SIDE) // 2) for n in stack.shape[2:])
    stack = stack[: max(2, (2 * SIDE) ** 2 // stack[0].size), :, rows, columns]
    stack = np.ma.filled(stack.astype(float), np.nan)
    first, second = stack[0], np.zeros(())
    if len(stack) > 1:
        first, second = (np.concatenate(stack[i : len(stack) // 2 * 2 : 2]) for i in (0, 1))
    total, ratio, gradients = _blocks(first + second, first - second)
    clipped = _around(first[:, 1:, 1:] == np.nan_to_num(first).max()) > SURROUND.sum() / 10
    if (usable := (total > 0) & ~clipped).sum() < FEWEST_BLOCKS:
        return None
    busyness, ratio, gradients = _around(gradients)[usable], ratio[usable], gradients[usable]
    levels = np.array_split(_around(total)[usable].argsort(), PARTS)  # from dark to bright
    plain = [level[busyness[level].argsort()[: len(level) // PARTS]] for level in levels]
    light = [_trimmed_mean(total[usable][level]) for level in levels]
    gain, coarser, overall = (
        float(np.average([_trimmed_mean(values[part]) for part in parts], weights=light))
        for values, parts in ((ratio, plain), (gradients, plain), (ratio, levels))
    )
    texture = max(coarser, overall, gain) - gain  # it adds more to those two than to the gain
    # In one frame with over 50 photons a pixel, the scene's own grain can pass for their noise.
    grain = np.mean(light) / 4 / 50 * (len(stack) == 1)
    low = min(gain * (1 - _tolerance(len(ratio) // PARTS, 3)) - 2 * texture, gain - grain)
    return Gain(gain, low, 2 * overall) if gain else None


def scatters_as_photons(frames: np.ndarray) -> bool:
    """Whether the slope is 1 in all parts of (planes, height, width) counts. NaN is missing."""
    values = frames[~np.isnan(frames)]
    if not len(values) or values.min() < 0 or (values != values.round()).any():
        return False
    total, ratio, gradients = _blocks(frames, frames)
    if (total == 1).sum() > 2 * (_sums(1.0 * (frames > 0)) > 1).sum():
        return True  # most events are alone in their blocks, as no thresholded shape is
    # One photon, or one gap among binary readings, looks the same wherever it is.
    telling = total == 2 if values.max() == 1 else total >= 2
    ratio = np.minimum(ratio[telling] * (1.5 if values.max() == 1 else 1), LARGEST)
    if len(ratio) < FEWEST_BLOCKS or abs(ratio.mean() - 1) > _tolerance(len(ratio), 2):
        return False
    orders = (_around(by)[telling].argsort() for by in (total, gradients))
    parts = (part for order in orders for part in np.array_split(ratio[order], PARTS))
    return all(abs(part.mean() - 1) < _tolerance(len(part), 3) for part in parts)


def _blocks(sums: np.ndarray, signed: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each block's sum, and over that its squared diagonal and its mean squared gradient."""
    total = _sums(sums)
    a, b, c, d = signed[:, :-1, :-1], signed[:, :-1, 1:], signed[:, 1:, :-1], signed[:, 1:, 1:]
    lit = np.where(total > 0, total, np.inf)
    gradients = (a + b - c - d) ** 2 + (a - b + c - d) ** 2
    return total, (a - b - c + d) ** 2 / lit, gradients / (2 * lit)


def _sums(frames: np.ndarray) -> np.ndarray:
    return frames[:, :-1, :-1] + frames[:, :-1, 1:] + frames[:, 1:, :-1] + frames[:, 1:, 1:]


def _around(values: np.ndarray) -> np.ndarray:
    return correlate(np.nan_to_num(values.astype(float)), SURROUND)


def _trimmed_mean(values: np.ndarray) -> float:
    return float(values[values <= LARGEST * np.quantile(values, 0.75)].mean())


def _tolerance(blocks: int, standard_errors: float) -> float:
    return MARGIN + standard_errors * BLOCK_DEVIATION / blocks**0.5
