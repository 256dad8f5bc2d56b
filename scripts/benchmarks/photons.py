"""Photon counters: simulated binary frames, and a single-photon detector's own counts."""

from pathlib import Path

import numpy as np
import scipy.io


def spad(folder: Path, one_bit: bool, seed: int = 0) -> tuple[np.ndarray, np.ndarray]:
    """15% of a face's photons, or 10% cut to one bit a pixel; and the photons that were left out.

    `folder` holds spad/data_face.mat (Shin et al., 2015), which lists each pixel's detections.
    """
    times = scipy.io.loadmat(folder / "spad/data_face.mat")["Ts"][106:234, 106:234]
    counts = np.vectorize(np.size)(times)
    kept = np.random.default_rng(seed).binomial(counts, 0.1 if one_bit else 0.15)
    return (kept.clip(max=1) if one_bit else kept).astype(float), (counts - kept).astype(float)
