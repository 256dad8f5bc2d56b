"""Quality on simulated instruments, each figure beside a peer's."""

import logging
from typing import Any

import numpy as np
import torch
from torch import Tensor

from benchmarks import sensors
from benchmarks.tools import CPU, Inputs
from simdm_exp import recover
from simdm_exp.methods.base import Problem
from simdm_exp.methods.baselines.tv import TotalVariation
from simdm_exp.methods.ours.pnp._intervals import Intervals
from simdm_exp.methods.ours.pnp.calibration import Calibration, from_intervals
from simdm_exp.methods.ours.pnp.model import GaussianProcess
from simdm_exp.methods.ours.sim_pnp import SimPnp
from simdm_exp.priors.base import OffsetPrior
from simdm_exp.priors.compact import CompactPrior
from simdm_exp.recovery.from_matrix import open_matrix
from simdm_exp.recovery.options import Options

SIDE, M, PICTURES = 64, 1024, 8
OPERATORS = ("speckle", "radon", "hadamard", "blur", "mask")
SMOOTH_LINKS = ("linear", "tanh", "cubic", "exp", "kinked")
TV_WEIGHTS = (3.0, 12.0, 48.0)


@torch.no_grad()
def simulated_instruments(inputs: Inputs) -> str:
    logging.disable(logging.WARNING)
    pictures = sensors.grey_pictures(inputs.photos, SIDE, PICTURES)
    lines = [
        f"{len(pictures)} grey pictures, {SIDE}x{SIDE}, m={M}. PSNR after the best gain and offset "
        "(and with no fit); the first two are told the link, TV at its best weight."
    ]
    for kind in OPERATORS:
        matrix = sensors.matrix(kind, M, SIDE)
        cells = [*_peers(matrix, pictures)]
        for link, option in [("linear", "linear"), *((link, "auto") for link in SMOOTH_LINKS)]:
            y = [sensors.read(matrix @ x.ravel(), link, seed).y for seed, x in enumerate(pictures)]
            found = recover(matrix, np.stack(y), (SIDE, SIDE), pixels="unit", link=option)
            unfitted = np.mean([*map(sensors.psnr, found, pictures)])
            name = link if option == "auto" else "link=linear"
            cells.append(f"{name} {_fitted(found, pictures):.2f} ({unfitted:.2f})")
        lines.append(f"{kind}: {', '.join(cells)}")
    return "\n".join(lines)


def _peers(matrix: Any, pictures: np.ndarray) -> tuple[str, str]:
    model, prior = (
        _model(matrix, Options.model_validate({"shape": (SIDE, SIDE)})),
        OffsetPrior(CompactPrior().prepare(CPU)),
    )
    sensed, read = [], []
    for seed, x in enumerate(pictures):
        z = model.operator(torch.tensor(2 * x)[None])[0].numpy()
        readings = sensors.read(z, "linear", seed)
        read.append(readings)
        sensed.append(_known(model, torch.tensor(readings.t)[None], readings.variance))
    problem = Problem(model.operator, sensed[0].intervals.low, model.shape, [0])
    same = [SimPnp(knows_link=True).recover(model, one, problem, prior).images for one in sensed]
    t = torch.tensor(np.stack([readings.t for readings in read]))
    variance = torch.tensor([[readings.variance] for readings in read])
    tv = {weight: _fitted(_minimum(model, t, variance, weight), pictures) for weight in TV_WEIGHTS}
    weight = max(tv, key=tv.__getitem__)
    return f"SIM-PnP {_fitted(same, pictures):.2f}", f"TV {tv[weight]:.2f} (weight {weight:g})"


def _minimum(
    model: GaussianProcess, t: Tensor, variance: Tensor | float, weight: float
) -> np.ndarray:
    method = TotalVariation(weight=weight)
    return method.from_linear(model.operator, model.shape, t, variance, black=0).numpy()


def _model(matrix: Any, options: Options) -> GaussianProcess:
    observation = open_matrix(matrix, np.arange(matrix.shape[0]), options, CPU)
    return GaussianProcess(observation.physical, observation.shape)


def _known(model: GaussianProcess, t: Tensor, variance: float) -> Calibration:
    return from_intervals(model, Intervals(t, t, torch.full_like(t, variance)), offset=1.0)


def _fitted(estimates: Any, pictures: np.ndarray) -> float:
    return float(np.mean([*map(sensors.fitted_psnr, map(np.asarray, estimates), pictures)]))
