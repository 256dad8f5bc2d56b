"""What a sensor's faults and curves cost, beside a plain method."""

import logging
from collections import defaultdict
from collections.abc import Callable
from itertools import product
from typing import Any

import numpy as np
from tabulate import tabulate

from benchmarks import peers, sensors
from benchmarks.tools import CPU, Inputs, thumbnails
from simdm_exp import recover
from simdm_exp.data.folders import DEMO
from simdm_exp.methods.base import Problem
from simdm_exp.methods.ours.sim_pnp import SimPnp
from simdm_exp.priors.relay import shipped_prior
from simdm_exp.sensing.instruments import simulated
from simdm_exp.sensing.links import Cubic, Tanh
from simdm_exp.sensing.measure import measure

SIDE, M, PICTURES = 32, 512, 6
KINDS = ("hadamard", "speckle", "blur", "radon")
BENT = ("tanh", "cubic", "exp", "kinked")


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


def _cases(kind: str, matrix: Any, picture: np.ndarray, seed: int) -> dict[str, np.ndarray]:
    clean, z = light(kind, matrix, picture), matrix @ picture.ravel()
    bent = {f"{link} link": sensors.read(z, link, seed).y for link in BENT}
    return {name: fault(clean) for name, fault in FAULTS.items()} | bent


def sensor_faults(inputs: Inputs) -> str:
    logging.disable(logging.WARNING)
    pictures = sensors.grey_pictures(inputs.photos, SIDE, PICTURES)
    options: dict[str, Any] = {"shape": (SIDE, SIDE), "pixels": "unit"}

    def score(found: Any) -> float:
        return float(np.mean([*map(sensors.fitted_psnr, found, pictures)]))

    table: dict[str, dict[str, str]] = defaultdict(dict)
    for kind in KINDS:
        matrix = sensors.matrix(kind, M, SIDE)
        cases = [_cases(kind, matrix, picture, seed) for seed, picture in enumerate(pictures)]
        readings = {name: np.stack([case[name] for case in cases]) for name in cases[0]}
        for name, y in readings.items():
            plain = max(map(score, peers.ridge(matrix, y, options)))
            table[name][kind] = f"{score(recover(matrix, y, **options)):.1f} / {plain:.1f}"
    caption = f"Fitted PSNR of {len(pictures)} pictures: simdm / best ridge"
    rows = [{"sensor": name, **cells} for name, cells in table.items()]
    return f"{caption}\n{tabulate(rows, 'keys', 'github')}"


def named_links(inputs: Inputs) -> str:
    """The suite's links add their noise after the curve, which is the harder case."""
    logging.disable(logging.WARNING)
    images = thumbnails(inputs.photos or DEMO, PICTURES, (1, SIDE, SIDE))
    norms, prior, lines = images.flatten(1).norm(dim=1), shipped_prior(CPU), []

    def score(found: Any) -> float:
        return float(np.mean([*map(sensors.fitted_psnr, found, (images.numpy() + 1) / 2)]))

    for kind, link in product(("blur", "mask"), (Tanh(sigma=0.02), Cubic(sigma=0.02))):
        operator, seeds = getattr(simulated, kind)(M, SIDE**2, 0, CPU, SIDE), range(len(images))
        y = measure(images, operator, link, seeds)
        problem = Problem(operator, y, (1, SIDE, SIDE), seeds, link, norms)
        told = score(SimPnp(knows_link=True)(problem, prior).numpy())
        named, blind = (
            score(recover(operator, y.numpy(), (SIDE, SIDE), link=given))
            for given in (link, "auto")
        )
        name = type(link).__name__.lower()
        lines.append(f"{kind}, {name}: named {named:.2f}, told {told:.2f}, link=auto {blind:.2f}")
    return "\n".join(lines)
