"""A photon counter behind some A: all that its mean readings leave unsaid."""

from dataclasses import dataclass, replace

import numpy as np

from simdm_exp.methods.ours.photons.counter import Counts
from simdm_exp.sensing.instruments.combinations import Selected, SomeRows
from simdm_exp.sensing.operator import Operator


@dataclass(frozen=True, eq=False)
class Detector:
    operator: Operator
    pooled: Counts  # of the first scene; (channels, height, width) if the readings are a frame
    exposures: int  # in y. With more than one there is only one scene.
    saturates: bool  # whether any reading is at the counter's ceiling
    step: float = 1  # the value of one photon in y
    excess: float = 0.0  # the variance of a mean reading beyond photon noise, if that is plain

    def rows_of(self, part: Operator) -> np.ndarray:
        """Which of its readings belong to an operator that was cut from its own, in any steps."""
        if part.m == self.operator.m:
            return np.arange(part.m)
        if isinstance(part, Selected):
            return self.rows_of(part.inner)[part.kept.cpu().numpy()]
        assert isinstance(part, SomeRows)
        return self.rows_of(part.whole)[part.rows.cpu().numpy()]

    def counts(self, y: np.ndarray, rows: np.ndarray) -> Counts:
        """For a scene whose mean readings at those rows are y."""
        mean = np.full(self.pooled.mean.shape, np.nan)
        mean.flat[rows] = y / self.step
        counts, absent = replace(self.pooled, mean=np.nan_to_num(mean)), np.isnan(mean)
        if self.exposures == 1:
            capped = (mean >= counts.counter.ceiling).astype(float)
            counts = replace(counts, capped=capped)
        return counts.without(absent)
