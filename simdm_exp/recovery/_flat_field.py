"""Flat-field correction, (y - dark) / (flat - dark), for every kind of instrument."""

import warnings
from typing import NamedTuple, Self

import numpy as np

ZINGER = 8  # median deviations, beyond which a flat's or a dark's value is more than noise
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
        least = max(UNLIT * np.quantile(lit, 0.9), ZINGER * noise)
        return cls(dark, np.where(lit > least, lit, np.nan))

    def __call__(self, readings: np.ndarray) -> np.ndarray:
        return (readings - self.dark) / self.gain


def mean_frame(frames: np.ndarray) -> tuple[np.ndarray, float]:
    """The mean along the first axis, without gaps and spikes, and the median deviation."""
    frames = np.where(np.isfinite(frames), frames, np.nan).astype(float)
    with warnings.catch_warnings(action="ignore"):  # of cells that have no value
        deviation = np.abs(frames - np.nanmedian(frames, axis=0))
        noise = float(np.nan_to_num(np.nanmedian(deviation)))
        # Whole numbers whose noise is below one count mostly have no deviation at all.
        least = max(noise, 0.5 * (np.nan_to_num(frames) % 1 == 0).all())
        spikes = deviation > ZINGER * np.maximum(np.nanmedian(deviation, axis=0), least)
        return np.nanmean(np.where(spikes, np.nan, frames), axis=0), noise
