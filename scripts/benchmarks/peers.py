"""Plain methods, which take the link as straight. Each gives its results for several weights."""

from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse.linalg
import torch

from benchmarks.sensors import NOISE
from benchmarks.tools import CPU
from simdm_exp.methods.baselines.tv import TotalVariation
from simdm_exp.recovery.opening import open_observation
from simdm_exp.recovery.options import Options
from simdm_exp.recovery.scans.job import Scan
from simdm_exp.recovery.task import Task


def ridge(matrix: Any, y: np.ndarray, options: dict[str, Any]) -> list[np.ndarray]:
    """For (vectors, m) readings. Missing ones are left out."""
    size = scipy.sparse.linalg.svds(matrix, 1, rng=0)[1][0]
    order: Any = "F" if options.get("column_major") else "C"

    def solve(row: np.ndarray, damping: float) -> np.ndarray:
        present = np.flatnonzero(np.isfinite(row))
        pixels = scipy.sparse.linalg.lsqr(matrix[present], row[present], size * damping)[0]
        return pixels.reshape(options["shape"], order=order)

    return [np.stack([solve(row, damping) for row in y]) for damping in (0.003, 0.02, 0.1)]


@torch.no_grad()
def total_variation(matrix: Any, y: Any, options: dict[str, Any]) -> list[np.ndarray]:
    """Through 0, with the gain that makes the mean mid-grey. Falling readings are counts."""
    if isinstance(y, Path):  # a scan, whose readings come as shares of the open beam
        task = Scan(y, Options(**options)).typical()
        assert isinstance(task, Task)
        observation, t = task.observation, -task.observation.y.log().nan_to_num()
    else:
        observation = open_observation(matrix, y, Options(**options), CPU)
        t = observation.y
        t = t if options.get("increasing", True) else (t.quantile(0.9) / t).log()
    operator = observation.physical
    flat = operator(torch.ones(1, operator.n))[0].double()
    t = t * flat.square().sum() / (t.mean(0) @ flat)
    variance = float(NOISE * t.std()) ** 2
    return [
        observation.shown(
            TotalVariation(weight=weight).from_linear(operator, observation.shape, t, variance, 0)
        ).numpy()
        for weight in (1.0, 4.0, 12.0, 150.0)
    ]
