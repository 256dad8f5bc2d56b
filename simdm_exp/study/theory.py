"""The paper's two theoretical claims, measured."""

import itertools
import math
from pathlib import Path

import numpy as np
import pandas as pd
import torch
import torch.nn.functional as F
from matplotlib.figure import Figure
from torch import Tensor

from simdm_exp.diffusion import ode, schedule
from simdm_exp.diffusion.solver import Order, Solver
from simdm_exp.files import write_text
from simdm_exp.report.plots import save_figure
from simdm_exp.sensing.gaussian import GaussianOperator
from simdm_exp.sensing.links import Cubic, OneBit
from simdm_exp.sensing.measure import measure

ORDERS: tuple[Order, ...] = (1, 2, 3)
PIXELS, SIGNALS, START = 768, 16, 0.4


def mixture_denoiser(weights: Tensor, means: Tensor, stds: Tensor) -> ode.Denoise:
    """The exact denoiser of a mixture of spherical Gaussians, for x of shape (batch, n)."""

    def denoise(x: Tensor, s: Tensor) -> Tensor:
        variance, offsets = stds**2 + s[:, None] ** 2, x[:, None] - means
        log_density = -x.shape[1] / 2 * variance.log() - offsets.square().sum(2) / (2 * variance)
        share = (weights.log() + log_density).softmax(1)
        return (share[..., None] * (means + (stds**2 / variance)[..., None] * offsets)).sum(1)

    return denoise


def back_projection_errors() -> pd.DataFrame:
    """Lemma 2: the largest entry of |A^T y / m - mu x*| falls as m^(-1/2)."""
    x = F.normalize(torch.randn(SIGNALS, PIXELS, generator=torch.Generator().manual_seed(0)))
    links = {"1-bit": (OneBit(), math.sqrt(2 / (math.pi * (1 + 0.05**2)))), "cubic": (Cubic(), 3)}
    rows = []
    for m, (name, (link, mu)) in itertools.product([250 * 2**k for k in range(8)], links.items()):
        operator = GaussianOperator(m, PIXELS, m, torch.device("cpu"))
        b = operator.adjoint(measure(x, operator, link, range(SIGNALS))) / m
        rows.append((name, m, float((b - mu * x).abs().amax(1).mean())))
    return pd.DataFrame(rows, columns=["series", "m", "error"])


def round_trip_errors() -> pd.DataFrame:
    """The theorem: inverting at order k1 and sampling at order k2 errs by h^min(k1, k2)."""
    generator = torch.Generator().manual_seed(0)
    means, x = torch.randn(6, 8, generator=generator, dtype=torch.float64).split([2, 4])
    denoise = mixture_denoiser(x.new_tensor([0.4, 0.6]), means, x.new_tensor([0.5, 0.8]))
    start, top = x.new_full((4,), START), x.new_full((4,), schedule.T_MAX)
    span = float(-schedule.log_snr(x.new_tensor([schedule.T_MIN, schedule.T_MAX])).diff())
    exact = ode.sample(
        denoise, x, start, 3000, Solver(sampling=3, grid="log_snr", full_curvature=True)
    )
    rows = []
    for k1, k2, steps in itertools.product(ORDERS, ORDERS, (40, 80, 160, 320)):
        solver = Solver(inversion=k1, sampling=k2, grid="log_snr", full_curvature=True)
        end = ode.sample(
            denoise, ode.invert(denoise, x, start, steps // 2, solver), top, steps, solver
        )
        rows.append((f"k1={k1}, k2={k2}", span / steps, float((end - exact).norm(dim=1).mean())))
    return pd.DataFrame(rows, columns=["series", "step", "error"])


def slopes(errors: pd.DataFrame) -> dict[str, float]:
    """Of each series, on logarithmic axes."""
    return {
        str(name): float(np.polyfit(np.log(rows.iloc[:, 1]), np.log(rows["error"]), 1)[0])
        for name, rows in errors.groupby("series")
    }


EXPERIMENTS = {
    "lemma": (back_projection_errors, "measurements m", "largest error of the back-projection"),
    "theorem": (round_trip_errors, "largest step in log-SNR", "round-trip error"),
}


def write_theory(folder: Path) -> None:
    for name, (experiment, across, up) in EXPERIMENTS.items():
        errors = experiment()
        write_text(
            folder / f"{name}.csv",
            errors.to_csv(index=False, float_format="%.4g", lineterminator="\n"),
        )
        figure = Figure(figsize=(7.5, 4.5), layout="constrained")
        axes = figure.add_subplot(xscale="log", yscale="log", xlabel=across, ylabel=up)
        for series, slope in slopes(errors).items():
            rows = errors[errors["series"] == series]
            axes.plot(
                rows.iloc[:, 1], rows["error"], marker="o", label=f"{series}: slope {slope:.2f}"
            )
        ticks = errors.iloc[:, 1].unique()
        axes.set_xticks(ticks, [f"{round(tick, 2):g}" for tick in ticks])
        axes.set_xticks([], minor=True)
        figure.legend(loc="outside right upper")
        save_figure(figure, folder / f"{name}.png", with_pdf=True)
