"""What an unknown link costs behind Hadamard patterns, whose readings hardly predict each other."""

import logging
import time
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np
import torch
from tabulate import tabulate

from benchmarks import hardware_data, sensors
from benchmarks.real import NEEDED
from benchmarks.tools import Inputs
from simdm_exp import recover_with_diagnostics
from simdm_exp.sensing.instruments.hadamard import hadamard_transform, sequency_order

NOISE = 0.02  # before the link, for z of which 95% lie within +-1.96
LINKS: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "straight": lambda z: z,
    "arcsinh(1.5 z)": lambda z: np.arcsinh(1.5 * z),
    "6 tanh(z / 6)": lambda z: 6 * np.tanh(z / 6),
    "exp(z / 8)": lambda z: np.exp(z / 8),
}


class Case(NamedTuple):
    side: int
    m: int
    order: str
    pictures: int
    links: tuple[str, ...] = tuple(LINKS)[:2]


CASES = (
    Case(32, 512, "coarse first", 20, tuple(LINKS)),
    Case(64, 1024, "coarse first", 20),
    Case(128, 4096, "coarse first", 5),
    Case(32, 512, "variable density", 10),
    Case(32, 512, "random", 10),
)


class Outcome(NamedTuple):
    psnr: float  # after the best gain and offset
    bent: bool
    reliable: bool
    seconds: float  # of the processor


def rows_in(order: str, side: int, m: int) -> np.ndarray:
    """Row numbers of Sylvester's matrix. The all-on pattern is the first."""
    coarse_first, random = sequency_order(side, side), np.random.default_rng(0)
    if order == "coarse first":
        return coarse_first[:m]
    odds = 1 / np.arange(1, side**2) if order == "variable density" else np.ones(side**2 - 1)
    drawn = random.choice(coarse_first[1:], m - 1, replace=False, p=odds / odds.sum())
    return np.r_[0, random.permutation(drawn)]


def noisy_coefficients(picture: np.ndarray, rows: np.ndarray, seed: int) -> np.ndarray:
    z = hadamard_transform(torch.tensor(picture).view(1, -1))[0].numpy()[rows]
    noise = NOISE * np.random.default_rng(seed).standard_normal(len(z))
    return 1.96 * z / np.quantile(np.abs(z), 0.95) + noise


def outcome(picture: np.ndarray, rows: np.ndarray, y: np.ndarray, link: str = "auto") -> Outcome:
    start = time.process_time()
    found = recover_with_diagnostics(
        y=y, patterns="hadamard", order=rows, shape=picture.shape, link=link
    )
    return Outcome(
        sensors.fitted_psnr(found.images, picture),
        found.sensor[0]["link"] == "bent",
        found.verdict[0] == "reliable",
        time.process_time() - start,
    )


def hadamard_links(inputs: Inputs, cases: Iterable[Case] = CASES) -> str:
    logging.disable(logging.WARNING)
    table = []
    for side, m, order, count, links in cases:
        pictures, rows = sensors.grey_pictures(inputs.photos, side, count), rows_in(order, side, m)
        seen = [(x, noisy_coefficients(x, rows, seed)) for seed, x in enumerate(pictures)]
        told = [outcome(x, rows, z, "linear") for x, z in seen]
        for name in links:
            found = [outcome(x, rows, LINKS[name](z)) for x, z in seen]
            losses = [best.psnr - one.psnr for best, one in zip(told, found, strict=True)]
            missed = [one for one in found if name != "straight" and not one.bent]
            table.append(
                {
                    "patterns": f"{side}x{side}, {m}, {order}",
                    "link": name,
                    "PSNR": np.mean([one.psnr for one in found]),
                    "mean loss": np.mean(losses),
                    "worst loss": max(losses),
                    "called bent": f"{sum(one.bent for one in found)} of {len(found)}",
                    "missed, yet reliable": sum(one.reliable for one in missed),
                    "seconds": np.mean([one.seconds for one in found]),
                }
            )
    caption = "link=auto. Losses are in dB, against a straight sensor with link=linear."
    return f"{caption}\n{tabulate(table, 'keys', 'github', '.2f')}"


def hadamard_hardware(inputs: Inputs) -> str:
    if not (folder := inputs.instruments):
        return NEEDED
    logging.disable(logging.WARNING)
    hands = {f"hand, {name}": hardware_data.hand(folder, name) for name in ("dim", "coarse")}
    table = []
    for name, (matrix, y, options, score, _) in {
        "laser": hardware_data.laser(folder),
        **hands,
    }.items():
        auto, linear = (
            recover_with_diagnostics(matrix, y, link=link, **options) for link in ("auto", "linear")
        )
        found = auto.sensor[0]["link"], auto.verdict[0]
        table.append((name, score(auto.images), score(linear.images), *found))
    headers = ("data", "link=auto", "link=linear", "link found", "verdict")
    return f"Correlation with the reference\n{tabulate(table, headers, 'github', '.3f')}"
