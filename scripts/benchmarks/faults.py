"""What the ordinary faults of a sensor cost, with and without SIM-PnP's search for them."""

from collections.abc import Callable

import numpy as np
from tabulate import tabulate

from benchmarks import sensors
from benchmarks.tools import Inputs
from simdm_exp import recover

SIDE, M, PICTURES = 32, 512, 3


def _some(y: np.ndarray, share: float) -> np.ndarray:
    return np.random.default_rng(0).permutation(len(y)) < max(1, round(share * len(y)))


FAULTS: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "none": lambda y: y,
    "0.4% spikes": lambda y: y + 10 * y.std() * _some(y, 0.004),
    "2% dropped to 0": lambda y: np.where(_some(y, 0.02), 0, y),
    "2% missing": lambda y: np.where(_some(y, 0.02), np.nan, y),
    "10% drift": lambda y: y * np.linspace(0.95, 1.05, len(y)),
    "20% lag": lambda y: 0.8 * y + 0.2 * np.r_[y[0], y[:-1]],
}


def light(kind: str, matrix: np.ndarray, picture: np.ndarray) -> np.ndarray:
    """Noisy linear readings. Hadamard patterns are shown as 0/1, which adds a pedestal."""
    pedestal = picture.sum() if kind == "hadamard" else 0
    return sensors.read(matrix @ picture.ravel() + pedestal, "linear", 0).t


def sensor_faults(inputs: Inputs) -> str:
    pictures = sensors.grey_pictures(inputs.photos, SIDE, PICTURES)
    table: dict[str, list[str]] = {"fault": list(FAULTS)}
    for kind in ("hadamard", "speckle", "blur", "radon"):
        matrix = sensors.matrix(kind, M, SIDE)
        clean = [light(kind, matrix, picture) for picture in pictures]
        table[kind] = []
        for fault in FAULTS.values():
            y, scores = np.stack([fault(vector) for vector in clean]), list[float]()
            for sought in (True, False):
                method = {"name": "sim_pnp", "faults": sought}
                found = recover(matrix, y, (SIDE, SIDE), pixels="unit", method=method)
                scores.append(np.mean(list(map(sensors.fitted_psnr, found, pictures))).item())
            table[kind].append("{:.1f} ({:.1f})".format(*scores))
    caption = f"Fitted PSNR of {len(pictures)} pictures; in brackets with method.faults=false"
    return f"{caption}\n{tabulate(table, 'keys', 'github')}"
