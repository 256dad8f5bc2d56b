"""Flat-field correction, (y - dark) / (flat - dark), for every kind of instrument."""

from typing import NamedTuple, Self

import numpy as np

from simdm_exp.methods._outliers import OUTLYING, hampel, robust_deviation

UNLIT = 0.01  # of a bright element's flat. Below it, an element is dead or behind a slit.


class FlatField(NamedTuple):
    dark: np.ndarray
    gain: np.ndarray  # the flat less the dark, or NaN where a detector element does not respond

    @classmethod
    def of(cls, darks: np.ndarray | None, flats: np.ndarray | None) -> Self:
        """From frames that are stacked along the first axis. Either kind may be absent."""
        dark, noise = (np.zeros(()), 0.0) if darks is None else mean_frame(darks)
        if flats is None:
            return cls(dark, np.ones(()))
        lit = np.nan_to_num(mean_frame(flats)[0] - dark)
        least = max(UNLIT * np.quantile(lit, 0.9), OUTLYING * noise)
        return cls(dark, np.where(lit > least, lit, np.nan))

    def __call__(self, readings: np.ndarray) -> np.ndarray:
        return (readings - self.dark) / self.gain


def mean_frame(frames: np.ndarray) -> tuple[np.ndarray, float]:
    """The mean along the first axis, without gaps and spikes, and the noise of one frame."""
    frames = np.where(np.isfinite(frames), frames, np.nan).astype(float)
    # Whole numbers whose noise is below one count mostly have no deviation at all.
    spikes, medians = hampel(frames, None, least=float((np.nan_to_num(frames) % 1 == 0).all()))
    mean = np.ma.masked_invalid(np.where(spikes, np.nan, frames)).mean(0)
    return np.ma.filled(mean, np.nan), float(robust_deviation(frames - medians))
