"""The one way in which dark frames and flat frames are averaged."""

import warnings

import numpy as np

ZINGER = 8  # median deviations, beyond which a flat's or a dark's value is more than noise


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
