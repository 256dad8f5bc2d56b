"""Whether a frame of whole numbers scatters as photons do.

Photons fall on the four pixels of a block at random. So its finest detail, a - b - c + d, has a
variance that their sum fixes, in dark parts and bright, plain and busy. A picture that was
rounded or thresholded has too little of it where it is plain, and other noise the wrong amount
at some brightness.
"""

import numpy as np
from scipy.ndimage import correlate

FEWEST_BLOCKS = 150
LARGEST = 9.0  # of one block's ratio, so that hot pixels and highlights do not decide
# How far the mean ratio may be from 1: a margin for the scene's own detail, and standard errors.
OVERALL, IN_PARTS = (0.1, 2), (0.1, 3)
BLOCK_DEVIATION = 1.8  # of the ratio, allowing for the blocks' overlap
PARTS = 4
SURROUND = np.pad(np.zeros((3, 3)), 2, constant_values=1)[None]  # it shares no pixel with a block


def scatters_as_photons(frames: np.ndarray) -> bool:
    """Of (planes, height, width) readings, with NaN where one is missing."""
    values = frames[~np.isnan(frames)]
    if not len(values) or values.min() < 0 or (values != values.round()).any():
        return False
    a, b, c, d = frames[:, :-1, :-1], frames[:, :-1, 1:], frames[:, 1:, :-1], frames[:, 1:, 1:]
    total, binary = a + b + c + d, values.max() == 1
    # One photon, or one gap among binary readings, looks the same wherever it is.
    telling = total == 2 if binary else total >= 2
    if telling.sum() < FEWEST_BLOCKS:
        return False
    variance = 4 / 3 if binary else total[telling]
    ratio = np.minimum((a - b - c + d)[telling] ** 2 / variance, LARGEST)
    if not _near_one(ratio, *OVERALL):
        return False
    slopes = (a + b - c - d) ** 2 + (a - b + c - d) ** 2
    brightness, busyness = (
        correlate(np.nan_to_num(x), SURROUND)[telling] for x in (total, slopes / total.clip(1))
    )
    parts = (
        part for by in (brightness, busyness) for part in np.array_split(ratio[by.argsort()], PARTS)
    )
    return all(_near_one(part, *IN_PARTS) for part in parts)


def _near_one(ratio: np.ndarray, margin: float, errors: float) -> bool:
    return abs(ratio.mean() - 1) < margin + errors * BLOCK_DEVIATION / len(ratio) ** 0.5
