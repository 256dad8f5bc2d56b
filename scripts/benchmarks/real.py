"""Real instruments with default settings, beside the same solver without its search, and TV."""

import logging
from collections import Counter
from collections.abc import Callable, Iterable
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import torch
from tabulate import tabulate

from benchmarks import hardware_data, peers
from benchmarks.hardware_data import Recording
from benchmarks.tools import CPU, Inputs, seconds, timed
from simdm_exp import recover_with_diagnostics
from simdm_exp.priors.relay import shipped_prior

NEEDED = "The hardware data sets need --instruments."
RECORDINGS: dict[str, Callable[[Path], Recording]] = {
    "haar": hardware_data.haar,
    "haar, bent": hardware_data.bent_haar,
    "ct": hardware_data.ct,
    "blocks": hardware_data.blocks,
    "tooth, 21 views": partial(hardware_data.tooth, every=9),
    "tooth, 181 views": hardware_data.tooth,
    "laser": hardware_data.laser,
    "discs": hardware_data.discs,
    "mug, 256 readings": partial(hardware_data.mug, m=256),
    "mug, 768 readings": hardware_data.mug,
    "mug, 2048 bits": hardware_data.one_bit_mug,
    "hand, dim": hardware_data.hand,
    "hand, coarse": partial(hardware_data.hand, capture="coarse"),
    "neutron": hardware_data.neutron,
    "galaxies": hardware_data.galaxies,
    "stretched": hardware_data.stretched,
}
# What a user who knows the instrument would say of its link, where that is not link=linear.
NAMED_LINKS: dict[str, dict[str, Any]] = {
    "tooth": {"link": "transmission"},
    "neutron": {"link": "linear", "flat": 47050},
    "stretched": {"link": "photons"},
}
SHAKES = [*product((1, 2), range(1, 9))]


def hardware(inputs: Inputs, names: Iterable[str] = RECORDINGS) -> str:
    if not inputs.instruments:
        return NEEDED
    logging.disable(logging.WARNING)
    rows = []
    for name in names:
        matrix, y, options, score, scored = RECORDINGS[name](inputs.instruments)
        y = y if isinstance(y, Path) else y[scored]
        named = NAMED_LINKS.get(name.split(",")[0], {"link": "linear"})
        unsearched: dict[str, Any] = options | named | {"method": {"faults": False}}
        (ours, searching), (plain, without) = (
            timed(partial(recover_with_diagnostics, matrix, y, **given))
            for given in (options, unsearched)
        )
        rows.append(
            {
                "data": name,
                "simdm": score(ours.images),
                "no search": score(plain.images),
                "TV": max(map(score, peers.total_variation(matrix, y, options))),
                "time over no search": f"{searching:.1f} / {without:.1f}",
                "verdicts": dict(Counter(ours.verdict.tolist())),
                "estimated angles": [round(np.median(r.detail_error)) for r in (ours, plain)],
                "found": {key: value for key, value in ours.sensor[0].items() if key != "noise"},
            }
        )
    caption = "Correlation with the reference. TV's weight is the best on that reference."
    return f"{caption}\n{tabulate(rows, 'keys', 'github', '.4f')}"


def camera_shake(inputs: Inputs, shakes: Iterable[tuple[int, int]] = SHAKES) -> str:
    if not inputs.instruments:
        return NEEDED
    logging.disable(logging.WARNING)
    rows = []
    for pair in shakes:
        right, stored = (hardware_data.shake(inputs.instruments, *pair, s) for s in (False, True))
        _, y, options, score, _ = right
        ours, turned = (recover_with_diagnostics(y=y, **r.options) for r in (right, stored))
        rows.append(
            {
                "photograph, kernel": pair,
                "input": score(y),
                "simdm": score(ours.images),
                "as stored": score(turned.images),
                "TV": max(map(score, peers.total_variation(None, y, options))),
                "estimated angle": round(ours.detail_error[0]),
            }
        )
    return f"PSNR after the best shift, gain and offset\n{tabulate(rows, 'keys', 'github', '.2f')}"


@torch.no_grad()
def photograph_speed(inputs: Inputs) -> str:
    if not inputs.instruments:
        return NEEDED
    _, y, options, *_ = hardware_data.shake(inputs.instruments, 1, 1)
    prior, x, s = shipped_prior(CPU), torch.zeros(1, 1, *y.shape), torch.tensor([0.1])
    network = seconds(lambda: prior(x, s), repeats=15)
    whole = seconds(lambda: recover_with_diagnostics(y=y, **options), repeats=3)
    return (
        f"A 255x255 photograph takes {whole:.1f} s: {whole / network:.0f} times one evaluation of "
        f"the network ({1000 * network:.0f} ms)"
    )
