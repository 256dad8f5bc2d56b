"""Ellipses, whose line integrals are known in closed form."""

import numpy as np

from simdm_exp.sensing.instruments.ct.beam import Beam

POINTS = 4  # averaged across a cell, and along each side of a pixel


def random_ellipses(radius: float, seed: int, count: int = 12) -> np.ndarray:
    """Rows of attenuation, x, y, two half axes and a turn: a body of 1, with inclusions."""
    uniform = np.random.default_rng(seed).uniform
    body = [1, *uniform(-0.1, 0.1, 2), 0.85, 0.7, uniform(0, np.pi)]
    parts = [
        [uniform(-0.4, 1), *uniform(-0.33, 0.33, 2), *uniform(0.03, 0.18, 2), uniform(0, np.pi)]
        for _ in range(count)
    ]
    return np.array([body, *parts]) * [1, radius, radius, radius, radius, 1]


def line_integrals(ellipses: np.ndarray, beam: Beam) -> np.ndarray:
    """(views, cells)."""
    s = beam.offsets(_points(beam.cells))
    theta = beam.angles[:, None] - beam.tilts(s)
    cos, sin, total = np.cos(theta), np.sin(theta), np.zeros(theta.shape)
    for value, x, y, a, b, turn in ellipses:
        squared_reach = b**2 + (a**2 - b**2) * (cos * np.cos(turn) + sin * np.sin(turn)) ** 2
        inside = (squared_reach - (s - x * cos - y * sin) ** 2).clip(0)
        total += 2 * value * a * b * np.sqrt(inside) / squared_reach
    return total.reshape(-1, beam.cells, POINTS).mean(2)


def picture(ellipses: np.ndarray, side: int) -> np.ndarray:
    right = _points(side) - (side - 1) / 2
    total = np.zeros((len(right), len(right)))
    for value, x, y, a, b, turn in ellipses:
        own = (right - x + 1j * (-right[:, None] - y)) * np.exp(-1j * turn)
        total += value * ((own.real / a) ** 2 + (own.imag / b) ** 2 < 1)
    return total.reshape(side, POINTS, side, POINTS).mean((1, 3))


def _points(count: int) -> np.ndarray:
    return (np.arange(POINTS * count) + 0.5) / POINTS - 0.5
