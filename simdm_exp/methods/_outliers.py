"""The rule for outliers: a reading lies many robust deviations from what the others predict.

The others may be the same pixel in other frames, its neighbours, or a cross-validated solve.
"""

import warnings

import numpy as np
from scipy.ndimage import median_filter

OUTLYING = 5.0  # robust deviations
DEVIATION_PER_MEDIAN = 1.4826  # of a normal variable's size


def robust_deviation(residuals: np.ndarray, axis: int | None = None) -> np.ndarray:
    """The standard deviation that their median size implies. NaN is passed over."""
    with warnings.catch_warnings(action="ignore"):  # of slices that have no value
        return DEVIATION_PER_MEDIAN * np.nan_to_num(np.nanmedian(np.abs(residuals), axis))


def hampel(
    values: np.ndarray, window: tuple[int, ...] | None, least: float = 0.0
) -> tuple[np.ndarray, np.ndarray]:
    """Hampel's filter: which values are outliers, and the medians that they were compared with.

    A median is over a `window` about each value, or if that is None, along the first axis. The
    deviation is taken to be at least `least`. NaN is no outlier.
    """
    with warnings.catch_warnings(action="ignore"):
        medians = np.nanmedian(values, None if window else 0)
    if window:
        medians = median_filter(np.where(np.isnan(values), medians, values), window, mode="mirror")
    residuals = np.abs(values - medians)
    deviation = np.maximum(robust_deviation(residuals), least)
    if not window:  # each pixel may have a noise of its own
        deviation = np.maximum(deviation, robust_deviation(residuals, 0))
    return residuals > OUTLYING * deviation, medians
