"""Stored values that are no counts: a stamp in a pixel, a code for a gap, or packed bits."""

import logging

import numpy as np

from simdm_exp.errors import UserError
from simdm_exp.recovery.photons.layout import chunks
from simdm_exp.recovery.photons.pooling import MISSED, histogram

log = logging.getLogger(__name__)

GAP_CODES = (2**16 - 1, 2**31 - 1, 2**32 - 1)
APART = 100  # times the next highest reading, from which such a value is not a count
MOST_STAMPED = 0.01  # of the readings


def without_codes(stack: np.ndarray) -> np.ndarray:
    """(exposures, ...) with the pixels masked that hold a code. A long stack is not copied."""
    values, counts = histogram(stack)
    if len(values) < 3:
        return stack
    if one := _one_of_binary_frames(values, counts):
        what, is_code = f"neither 0 nor {one:g}", lambda chunk: (chunk > 0) & (chunk != one)
    elif values[-1] in GAP_CODES and values[-1] > APART * values[-2]:
        what, is_code = f"the code {values[-1]:.0f}", lambda chunk: chunk == values[-1]
    else:
        return stack
    pixels = np.any([is_code(chunk).any(0) for chunk in chunks(stack)], 0)
    log.warning("%d of y's pixels read %s, and are left out.", pixels.sum(), what)
    return np.ma.MaskedArray(stack, np.broadcast_to(pixels, stack.shape))


def _one_of_binary_frames(values: np.ndarray, counts: np.ndarray) -> float | None:
    """The value of a photon, if the bulk of the readings are binary.

    Counts of any mixture of Poisson laws have at least n(1)^2 / (2 n(0)) twos.
    """
    one = 1 + counts[1:].argmax()
    others, least_twos = counts.sum() - counts[0] - counts[one], counts[one] ** 2 / (2 * counts[0])
    twos = counts[values == 2 * values[one]].sum()
    binary = least_twos > MISSED * (twos + 1) and others < MOST_STAMPED * counts.sum()
    return float(values[one]) if values[0] == 0 and binary else None


def refuse_packed_bits(array: np.ndarray) -> None:
    """A byte of packed bits is as likely as its mirror image, and is unlike its neighbours."""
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
