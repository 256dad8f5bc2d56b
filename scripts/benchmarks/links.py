"""SIM-AMP with a fitted link against its ranks alone, on sensors that a spline cannot describe."""

from functools import partial

import torch
from tabulate import tabulate
from torch import Tensor

from benchmarks.tools import CPU, Inputs, measured, seconds, thumbnails
from simdm_exp.methods.ours.sim_amp import SimAmp
from simdm_exp.metrics.scores import psnr
from simdm_exp.priors.compact import CompactPrior
from simdm_exp.randomness import Noise
from simdm_exp.sensing.links import Cubic, Linear, Link, OneBit, Uniform


class Jump(Link):
    def __call__(self, z: Tensor) -> Tensor:
        return z + 2 * (z > 0.5)


class Outliers(Linear):
    """One reading in fifty is noise of five times the signal's deviation."""

    def observe(self, z: Tensor, noise: Noise) -> Tensor:
        y, m = super().observe(z, noise), z.shape[1]
        return torch.where(noise.uniform(m) < 0.02, 5 * noise.normal(m), y)


class NoiseBeforeCubic(Cubic):
    def observe(self, z: Tensor, noise: Noise) -> Tensor:
        return self(z + self.sigma * noise.normal(z.shape[1]))


HARD_CASES = {
    "a jump": (Jump(), 1000),
    "2% outliers": (Outliers(), 1000),
    "noise before a cubic link": (NoiseBeforeCubic(), 1000),
    "2 bits": (Uniform(), 1000),
    "10 bits": (Uniform(bits=10, limit=4.0), 1000),
    "10% flipped bits": (OneBit(flip=0.1), 1000),
    "linear, m=100": (Linear(), 100),
    "cubic, m=100": (Cubic(), 100),
}


@torch.no_grad()
def fitted_link(inputs: Inputs) -> str:
    images, prior = thumbnails(inputs.images, 100), CompactPrior().prepare(CPU)
    methods, rows = (SimAmp(fit_link=False), SimAmp(fit_link=True)), []
    for name, (link, m) in HARD_CASES.items():
        problem = measured(images, link, m)
        rows.append([name, *(psnr(method(problem, prior), images).mean() for method in methods)])
    problem = measured(images[:50], Cubic(), 1000)
    ranks, fitted = (seconds(partial(method, problem, prior), repeats=3) for method in methods)
    table = tabulate(rows, ["sensor", "ranks only", "with a fitted link"], "github", ".2f")
    return (
        f"SIM-AMP's PSNR on {len(images)} images\n{table}\n"
        f"On the cubic link at m=1000, fitting it takes {fitted / ranks:.2f} times as long."
    )
