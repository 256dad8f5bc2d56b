"""Simulated instruments as a user would hand them over: raw patterns that see black as 0."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse
import torch
from PIL import Image, ImageDraw

from simdm_exp.data.folders import DEMO
from simdm_exp.data.samples import list_images
from simdm_exp.sensing.instruments import simulated
from simdm_exp.sensing.instruments.hadamard import hadamard_transform, sequency_order

NOISE = 0.02  # of the spread of A x, added before the link
# Of A x, standardised. The first three bent ones are among the shapes that SIM-PnP expects.
LINKS: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "linear": lambda z: z,
    "tanh": np.tanh,
    "cubic": lambda z: z**3,
    "exp": lambda z: np.exp(0.7 * z),
    "kinked": lambda z: np.minimum(z, 0.2 + 0.35 * z),  # two gains, as in a wide-range sensor
    "clipped": lambda z: np.minimum(z, 1),
    "4-bit": lambda z: np.round(3 * z).clip(-8, 7),
    "1-bit": np.sign,
}


def matrix(kind: str, m: int, side: int, seed: int = 0) -> Any:
    n, random = side**2, np.random.default_rng(seed)
    match kind:
        case "gaussian":
            return random.standard_normal((m, n))
        case "binary":
            return (random.random((m, n)) < 0.5).astype(float)
        case "speckle":
            return simulated.speckle_patterns(m, side, side, 2.0, seed)
        case "radon":
            return simulated.parallel_beam(side, side, max(1, m // side), side)
        case "limited":  # the same number of views, within 60 degrees
            views = max(1, m // side)
            return simulated.parallel_beam(side, side, 3 * views, side)[: views * side]
        case "hadamard":
            picks = torch.eye(n)[sequency_order(side, side)[:m]]
            return hadamard_transform(picks).numpy()
        case "blur":
            line = simulated.blurred_samples(round(m**0.5), side, 1.0)
            return scipy.sparse.kron(line, line, "csr")
        case _:
            return scipy.sparse.eye_array(n, format="csr")[np.sort(random.permutation(n)[:m])]


class Readings(NamedTuple):
    y: np.ndarray
    t: np.ndarray  # A x with its noise: what a method that is told the link can work out
    variance: float  # of that noise


def read(z: np.ndarray, link: str, seed: int, noise: float = NOISE) -> Readings:
    t = z + noise * z.std() * np.random.default_rng(seed).standard_normal(len(z))
    return Readings(LINKS[link]((t - z.mean()) / z.std()), t, float(noise * z.std()) ** 2)


def grey_pictures(folder: Path | None, side: int, count: int) -> np.ndarray:
    """(at most count, side, side) in [0, 1]."""
    samples = list_images(folder or DEMO)[:count]
    return np.stack([sample.pixels((1, side, side))[0].numpy() / 255 for sample in samples])


def phantom(side: int, seed: int) -> np.ndarray:
    """A disc on black, with inclusions."""
    random, canvas = np.random.default_rng(seed), Image.new("L", (256, 256))
    draw, radius = ImageDraw.Draw(canvas), random.uniform(85, 120)
    draw.circle((128, 128), radius, int(random.integers(120, 256)))
    for _ in range(random.integers(3, 9)):
        centre = 128 + radius * random.uniform(-0.55, 0.55, 2)
        draw.circle(tuple(centre), random.uniform(8, 28), int(random.integers(256)))
    return np.array(canvas.resize((side, side), Image.Resampling.BOX)) / 255


def correlation(a: np.ndarray, b: np.ndarray) -> float:
    return float(np.corrcoef(a.ravel(), b.ravel())[0, 1]) if a.std() else 0.0


def psnr(estimate: np.ndarray, truth: np.ndarray) -> float:
    return float(-10 * np.log10(np.mean((estimate.reshape(truth.shape) - truth) ** 2)))


def fitted_psnr(estimate: np.ndarray, truth: np.ndarray) -> float:
    """After the best gain and offset."""
    return float(-10 * np.log10(truth.var() * (1 - correlation(estimate, truth) ** 2)))
