"""Stored values that are no counts: a stamp in a pixel, a code for a gap, or packed bits."""

import numpy as np

from simdm_exp.errors import UserError
from simdm_exp.recovery.photons.layout import chunks

GAP_CODES = (2**16 - 1, 2**31 - 1, 2**32 - 1)
RARE = 100  # a code is this many times rarer than other readings, or higher than any
MISSED = 10  # readings that a Poisson law would have given, whose lack is no matter of chance


def without_codes(
    stack: np.ndarray, values: np.ndarray, counts: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A view of (exposures, ...) that masks the pixels with a code, and its histogram."""
    if len(values) < 3 or values[0] < 0 or not (codes := _codes(values, counts)).any():
        return stack, values, counts
    pixels = np.any([np.isin(chunk, values[codes]).any(0) for chunk in chunks(stack)], 0)
    masked = np.ma.MaskedArray(stack, np.broadcast_to(pixels, stack.shape))
    return masked, values[~codes], counts[~codes]


def _codes(values: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Which values are codes: all but two if the bulk is binary, or else a detector's for a gap.

    Counts of any mixture of Poisson laws have at least n(1)^2 / (2 n(0)) twos.
    """
    one, gap = 1 + counts[1:].argmax(), np.isin(values, GAP_CODES) & (values > RARE * values[-2])
    others, twos = (values != 0) & (values != values[one]), (values / values[one]).round() == 2
    few = counts[others].sum() < min(counts.sum() / RARE, counts[one] / (RARE if gap[one] else 2))
    lacking = MISSED * counts[twos].sum() < counts[one] ** 2 / (2 * counts[0])
    return others if values[0] == 0 and few and lacking else gap


def refuse_packed_bits(array: np.ndarray) -> None:
    """Refuses bytes that are as frequent as their mirror images, and unlike their neighbours."""
    if array.dtype != np.uint8 or array.ndim < 2:
        return
    sample = np.array(array[: max(1, 2**20 // array[0].size)], int).squeeze()
    mirrored = np.packbits(np.unpackbits(np.arange(256, dtype=np.uint8)), bitorder="little")
    counts = np.bincount(sample.ravel(), minlength=256) * (mirrored != np.arange(256))
    alike = np.minimum(counts, counts[mirrored]).sum() > 0.6 * counts.sum() > MISSED
    # Photon noise alone gives a mean squared difference of twice the mean, along some axis.
    steps = (np.square(np.diff(sample, axis=axis)).mean() for axis in range(sample.ndim))
    if alike and min(steps) > 8 * sample.mean():
        raise UserError(
            "y's bytes look like binary frames with eight pixels packed in each. Add packed=big, "
            "as numpy.packbits writes them, or packed=little. check=false takes them for counts."
        )
