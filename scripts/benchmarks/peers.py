"""Plain methods, which take the link as straight. Each gives its results for several weights."""

from typing import Any

import numpy as np
import scipy.sparse.linalg


def ridge(matrix: Any, y: np.ndarray, options: dict[str, Any]) -> list[np.ndarray]:
    """For (vectors, m) readings. Missing ones are left out."""
    size = scipy.sparse.linalg.svds(matrix, 1, rng=0)[1][0]
    order: Any = "F" if options.get("column_major") else "C"

    def solve(row: np.ndarray, damping: float) -> np.ndarray:
        present = np.flatnonzero(np.isfinite(row))
        pixels = scipy.sparse.linalg.lsqr(matrix[present], row[present], size * damping)[0]
        return pixels.reshape(options["shape"], order=order)

    return [np.stack([solve(row, damping) for row in y]) for damping in (0.003, 0.02, 0.1)]
