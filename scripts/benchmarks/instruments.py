"""Quality on real and simulated instruments, each figure beside a peer's."""

import logging
from typing import Any

import numpy as np
import scipy.sparse.linalg
import torch
from torch import Tensor

from benchmarks import hardware_data, sensors
from benchmarks.tools import CPU, Inputs, timed
from simdm_exp import recover, recover_with_diagnostics
from simdm_exp.methods.base import Problem
from simdm_exp.methods.baselines.tv import TotalVariation
from simdm_exp.methods.ours.pnp.calibration import Calibration, from_cells
from simdm_exp.methods.ours.pnp.cells import Cells
from simdm_exp.methods.ours.pnp.model import ReadingModel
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
    problem = Problem(model.operator, sensed[0].cells.low, model.shape, [0])
    same = [SimPnp(knows_link=True).recover(model, one, problem, prior).images for one in sensed]
    t = torch.tensor(np.stack([readings.t for readings in read]))
    variance = torch.tensor([[readings.variance] for readings in read])
    tv = {weight: _fitted(_minimum(model, t, variance, weight), pictures) for weight in TV_WEIGHTS}
    weight = max(tv, key=tv.__getitem__)
    return f"SIM-PnP {_fitted(same, pictures):.2f}", f"TV {tv[weight]:.2f} (weight {weight:g})"


@torch.no_grad()
def hardware(inputs: Inputs) -> str:
    if not inputs.instruments:
        return "The hardware data sets need --instruments."
    logging.disable(logging.WARNING)
    lines = ["Correlation with the reference. The peers' weights are the best on that reference."]
    haar = hardware_data.haar(inputs.instruments)
    recordings = {
        "haar": haar,
        "haar, bent": haar._replace(y=np.exp(0.7 * (haar.y - haar.y.mean()) / haar.y.std())),
        "ct": hardware_data.ct(inputs.instruments),
        "blocks": hardware_data.blocks(inputs.instruments),
    }
    for name, (matrix, y, options, score, scored) in recordings.items():
        result, seconds = timed(lambda: recover_with_diagnostics(matrix, y, **options))  # noqa: B023
        vectors = y.reshape(-1, matrix.shape[0])[scored]
        ridge, tv = (
            max(map(score, peer(matrix, vectors, Options(**options)))) for peer in (_ridge, _tv)
        )
        words, counts = np.unique(result.verdict, return_counts=True)
        lines.append(
            f"{name}: {score(result.images[scored]):.3f} in {seconds:.0f} s; ridge {ridge:.3f}, "
            f"non-negative TV {tv:.3f}; {dict(zip(words.tolist(), counts.tolist(), strict=True))}, "
            f"median estimate {np.median(result.detail_error):.0f} degrees"
        )
    return "\n".join(lines)


def _ridge(matrix: Any, y: np.ndarray, options: Options) -> list[np.ndarray]:
    assert options.shape
    size, order = (
        scipy.sparse.linalg.svds(matrix, 1, rng=0)[1][0],
        "F" if options.column_major else "C",
    )

    def solve(row: np.ndarray, damping: float) -> np.ndarray:
        pixels = scipy.sparse.linalg.lsqr(matrix, row, size * damping)[0]
        return pixels.reshape(options.shape, order=order)

    return [np.stack([solve(row, damping) for row in y]) for damping in (0.003, 0.02, 0.1)]


def _tv(matrix: Any, y: np.ndarray, options: Options) -> list[np.ndarray]:
    """The link is taken as linear through 0, with the gain that makes the mean mid-grey."""
    model, t = _model(matrix, options), torch.tensor(y)
    t = t * model.flat.square().sum() / (t.mean(0) @ model.flat)
    variance = float(sensors.NOISE * t.std()) ** 2
    return [_minimum(model, t, variance, weight) for weight in (1.0, 12.0, 150.0)]


def _minimum(model: ReadingModel, t: Tensor, variance: Tensor | float, weight: float) -> np.ndarray:
    method = TotalVariation(weight=weight)
    return method.from_linear(model.operator, model.shape, t, variance, black=0).numpy()


def _model(matrix: Any, options: Options) -> ReadingModel:
    acquisition = open_matrix(matrix, np.arange(matrix.shape[0]), options, CPU)
    return ReadingModel(acquisition.physical, acquisition.shape)


def _known(model: ReadingModel, t: Tensor, variance: float) -> Calibration:
    return from_cells(model, Cells(t, t, torch.full_like(t, variance)), offset=1.0)


def _fitted(estimates: Any, pictures: np.ndarray) -> float:
    return float(np.mean([*map(sensors.fitted_psnr, map(np.asarray, estimates), pictures)]))
