"""SIM-PnP's time and memory: against deepinv's solvers, and as pictures grow."""

import logging
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse
import torch
from torch import Tensor

from benchmarks import sensors
from benchmarks.instruments import OPERATORS, SIDE, M
from benchmarks.tools import CPU, Inputs, in_new_process, peak_gigabytes, timed
from simdm_exp import recover_with_diagnostics
from simdm_exp.errors import missing_extra
from simdm_exp.priors.compact import CompactPrior
from simdm_exp.sensing.instruments.hadamard import Hadamard, sequency_order

PICTURES = 2
STEPS, FIRST_LEVEL, LAST_LEVEL, PRIOR_WEIGHT = 24, 0.2, 0.03, 0.23  # the last is DPIR's
DPS_STEPS, DPS_WEIGHT = 300, 30.0


@torch.no_grad()
def pnp_against_deepinv(inputs: Inputs) -> str:
    """One picture to a call, so that ours pays for examining A and for its verdict every time."""
    if not find_spec("deepinv"):
        return str(missing_extra("The comparison with deepinv", "bench"))
    logging.disable(logging.WARNING)
    pictures = sensors.grey_pictures(inputs.photos, SIDE, PICTURES)
    lines = [
        f"Linear link, {SIDE}x{SIDE}, m={M}; deepinv is told the link, the noise and the gain."
    ]
    for kind in OPERATORS:
        matrix = sensors.matrix(kind, M, SIDE)
        solvers = {"ours": _ours, "deepinv's PnP": deepinv_pnp}
        solvers |= {"its DPS": deepinv_dps} if kind == "mask" else {}
        cells = []
        for name, solve in solvers.items():
            runs = []
            for seed, x in enumerate([pictures[0], *pictures]):  # the first run warms up
                readings = sensors.read(matrix @ x.ravel(), "linear", seed)
                found, seconds = timed(partial(solve, matrix, readings))
                runs.append((sensors.fitted_psnr(found, x), seconds))
            cells.append("{} {:.2f} dB in {:.2f} s".format(name, *np.mean(runs[1:], 0)))
        lines.append(f"{kind}: {', '.join(cells)}")
    return "\n".join(lines)


def _ours(matrix: Any, readings: sensors.Readings) -> np.ndarray:
    return recover_with_diagnostics(matrix, readings.y, (SIDE, SIDE), pixels="unit").images


def deepinv_pnp(matrix: Any, readings: sensors.Readings) -> np.ndarray:
    """Half-quadratic splitting on DPIR's schedule, with deepinv's own solver for the data step."""
    import deepinv

    physics, y, denoiser, sigma = _for_deepinv(matrix, readings)
    levels = np.geomspace(FIRST_LEVEL, LAST_LEVEL, STEPS)
    settings = {
        "stepsize": ((levels / sigma) ** 2 / PRIOR_WEIGHT).tolist(),
        "g_param": levels.tolist(),
    }
    solver = deepinv.optim.optim_builder(
        "HQS",
        prior=deepinv.optim.PnP(denoiser),
        data_fidelity=deepinv.optim.L2(),
        params_algo=settings,
        max_iter=STEPS,
        custom_init=lambda *_: {"est": (torch.full((1, 1, SIDE, SIDE), 0.5),) * 2},
    )
    return solver(y, physics).numpy()


def deepinv_dps(matrix: Any, readings: sensors.Readings) -> np.ndarray:
    import deepinv

    physics, y, denoiser, _ = _for_deepinv(matrix, readings)
    sampler = deepinv.sampling.DPS(
        denoiser, num_steps=DPS_STEPS, weight=DPS_WEIGHT, dtype=torch.float32
    )
    torch.manual_seed(0)
    return sampler(y, physics, x_init=(1, 1, SIDE, SIDE)).numpy()


def _for_deepinv(matrix: Any, readings: sensors.Readings) -> tuple[Any, Tensor, Any, float]:
    import deepinv

    prior = CompactPrior().prepare(CPU)

    class UnitDenoiser(deepinv.models.Denoiser):
        def forward(self, x: Tensor, sigma: Any) -> Tensor:
            return (prior(2 * x - 1, 2 * torch.as_tensor(sigma).float().view(1)) + 1) / 2

    sparse = scipy.sparse.issparse(matrix)
    rows = torch.tensor(matrix.toarray() if sparse else matrix).float()
    rows, columns = (side.to_sparse_csr() if sparse else side for side in (rows, rows.T))
    physics = deepinv.physics.LinearPhysics(
        A=lambda x, **_: (rows @ x.view(-1, 1)).T,
        A_adjoint=lambda g, **_: (columns @ g.T).view(1, 1, SIDE, SIDE),
    )
    return physics, torch.tensor(readings.t).float()[None], UnitDenoiser(), readings.variance**0.5


def hadamard_scaling(inputs: Inputs) -> str:
    """Sides are powers of two, so the pixels grow eight and sixteen times."""
    runs = {
        size: in_new_process(_hadamard, inputs.photo, *size)
        for size in ((128, 128), (128, 256), (512, 512))
    }
    return "Hadamard at 10%, tanh: " + "; ".join(
        f"{height}x{width} {psnr:.2f} dB in {seconds:.1f} s and {gigabytes:.2f} GB"
        for (height, width), (psnr, seconds, gigabytes) in runs.items()
    )


def _hadamard(photo: Path | None, height: int, width: int) -> tuple[float, float, float]:
    x = sensors.grey_pictures(photo, width, 1)[0, :height]
    operator = Hadamard(sequency_order(height, width)[: x.size // 10], x.size, CPU)
    z = operator(torch.tensor(x)[None])[0].numpy()
    y = sensors.read(z, "tanh", 0, noise=0.002).y
    options: dict[str, Any] = {"patterns": "hadamard", "order": "sequency"}
    result, seconds = timed(lambda: recover_with_diagnostics(None, y, x.shape, **options))
    return sensors.fitted_psnr(result.images, x), seconds, peak_gigabytes()
