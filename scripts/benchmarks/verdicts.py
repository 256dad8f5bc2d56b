"""Verdicts against the real errors, on good and broken problems."""

import logging
from collections import Counter
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from benchmarks import faults, sensors
from benchmarks.tools import Inputs
from simdm_exp import recover_with_diagnostics
from simdm_exp.recovery.result import UNTRUSTED
from simdm_exp.sensing.instruments.hadamard import sequency_order

PROBLEMS = 450
FIRST_SEED = 30_000  # the constants were chosen on lower seeds, and on other photographs
KINDS = ("gaussian", "binary", "speckle", "radon", "hadamard", "blur", "mask")
FAULTS = ("few", "noisy", "shuffled", "another A", "shape", "order", "limited", "half wrong")
ILLS = [name for name in faults.FAULTS if name != "none"]


class Case(NamedTuple):
    fault: str
    label: str
    matrix: Any
    y: np.ndarray
    truth: np.ndarray  # in the shape that the user gives


def cases(inputs: Inputs, count: int, seed: int) -> Iterator[Case]:
    """A third are sound, though some are hard; a third are broken; a third have a sensor's ill."""
    photos = {side: sensors.grey_pictures(inputs.photos, side, 40) for side in (32, 64)}
    for index in range(seed, seed + count):
        random = np.random.default_rng(index)
        side = 64 if random.random() < 0.25 else 32
        choices = (["none"], FAULTS, ILLS)[index % 3]
        fault = choices[index // 3 % len(choices)]
        kind = {"order": "hadamard", "limited": "limited"}.get(fault) or str(random.choice(KINDS))
        link = str(random.choice(["linear", "linear", *sensors.LINKS]))
        m = int(random.choice([36, 64])) if fault == "few" else int(random.choice([400, 625]))
        m = 1024 if side == 64 and fault != "few" else m
        photo = photos[side][random.integers(len(photos[side]))]
        truth = sensors.phantom(side, index) if random.random() < 0.25 else photo
        matrix = sensors.matrix(kind, m, side, index)
        z = _faulty(fault, kind, matrix, truth, random)
        y = sensors.read(z, link, index, 1.0 if fault == "noisy" else sensors.NOISE).y
        if fault in ILLS:
            link, y = "linear", faults.FAULTS[fault](faults.light(kind, matrix, truth))
        truth = truth.reshape(side // 2, -1) if fault == "shape" else truth
        yield Case(fault, f"{kind} {link} {side} {m}", matrix, y, truth)


def _faulty(
    fault: str, kind: str, matrix: Any, truth: np.ndarray, random: np.random.Generator
) -> np.ndarray:
    z, side = matrix @ truth.ravel(), len(truth)
    m = len(z)
    if fault == "shuffled":
        return random.permutation(z)
    if fault == "half wrong":  # a dropped reading shifts all that follow
        return np.concatenate([z[: m // 2], np.roll(z[m // 2 :], -1 - random.integers(side // 2))])
    if fault == "another A":
        other = random.choice([name for name in KINDS if name != kind])
        return np.resize(sensors.matrix(other, m, side, 10**6) @ truth.ravel(), m)
    if fault == "order":  # the camera also went from coarse to fine, but by another rule
        down, across = np.divmod(sequency_order(side, side)[:m], side)
        changes = sequency_order(side, 1).argsort()
        down, across = changes[down], changes[across]
        rule = [np.maximum(down, across), down**2 + across**2, (down + 1) * (across + 1)]
        return z[rule[random.integers(3)].argsort(kind="stable")]
    return z


def judge(case: Case) -> tuple[str, float, float]:
    """The verdict, the estimated angle and the real one. A wrong shape shows no picture at all."""
    try:
        result = recover_with_diagnostics(case.matrix, case.y, case.truth.shape, pixels="unit")
    except ValueError:
        return "refused", 90.0, 90.0
    cosine = 0 if case.fault == "shape" else sensors.correlation(result.images, case.truth)
    return str(result.verdict[0]), result.detail_error[0], float(np.degrees(np.arccos(cosine)))


def verdicts(inputs: Inputs) -> str:
    logging.disable(logging.WARNING)
    rows = [(case.fault, *judge(case)) for case in cases(inputs, PROBLEMS, seed=FIRST_SEED)]
    wrong = Counter(word for _, word, _, real in rows if real > 30)
    right = Counter(word for _, word, _, real in rows if real < 15)
    missed = [
        f"{fault} at {real:.0f}"
        for fault, word, _, real in rows
        if real > 30 and word == "reliable"
    ]
    sound = np.array([row[2:] for row in rows if row[0] == "none"])
    return (
        f"{len(rows)} problems. Over 30 degrees wrong: {wrong['reliable']} of {wrong.total()} are "
        f"called reliable {missed}; {wrong['right in outline']} right in outline, "
        f"{wrong['refused']} refused. Under 15 degrees: {right['reliable']} of {right.total()} are "
        f"called reliable, and {right[UNTRUSTED] + right['refused']} are condemned. "
        "On the sound problems the median miss of the estimate is "
        f"{np.median(np.abs(sound[:, 0] - sound[:, 1])):.1f} degrees."
    )
