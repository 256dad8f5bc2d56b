"""Our code against the least that the same work could cost."""

import subprocess
import sys
from functools import partial
from pathlib import Path

import torch
from torch import Tensor

from benchmarks.tools import CPU, Inputs, measured, peak_gigabytes, seconds, thumbnails
from simdm_exp.methods.paper.sim import SimDmis
from simdm_exp.priors.compact import CompactPrior
from simdm_exp.sensing.gaussian import GaussianOperator
from simdm_exp.sensing.links import OneBit

FFHQ_M, FFHQ_N = 24576, 196608
ROUNDS = 4
RUN = Path(__file__).parents[2] / "run.py"


@torch.no_grad()
def prior_and_solver(inputs: Inputs) -> str:
    prior, method, images = CompactPrior().prepare(CPU), SimDmis(), thumbnails(inputs.images, 100)

    def bare_calls(batch: Tensor, count: int) -> None:
        s = torch.full((len(batch),), 0.5)
        for _ in range(count):
            prior(batch, s)

    bare = whole = 0.0
    bare_calls(images, 1)
    for batch in images.split(50) * ROUNDS:  # in turns, so that a drift in speed hits both
        bare += seconds(partial(bare_calls, batch, method.nfe)) / ROUNDS
        whole += seconds(partial(method, measured(batch, OneBit(), 500), prior)) / ROUNDS
    return (
        f"compact prior at 32x32: {bare / method.nfe / len(images) * 1e3:.2f} ms per image\n"
        f"SIM-DMIS on {len(images)} images: {whole:.1f} s, "
        f"{whole / bare:.2f} times its {method.nfe} bare calls"
    )


def streamed_product(inputs: Inputs) -> str:
    operator = GaussianOperator(FFHQ_M, FFHQ_N, 0, CPU, memory_gb=0)
    product = seconds(partial(operator, torch.randn(1, FFHQ_N)))
    peak = peak_gigabytes()
    torch.set_num_threads(1)
    rows = torch.empty(16, FFHQ_N)
    drawing = seconds(lambda: [torch.randn(rows.shape, out=rows) for _ in range(FFHQ_M // 16)])
    return (
        f"streamed {FFHQ_M} x {FFHQ_N} product: {product:.1f} s in {peak:.2f} GB, "
        f"{product / drawing:.2f} times torch.randn on one thread"
    )


def command_line(inputs: Inputs) -> str:
    def call(argument: str) -> float:
        command = [sys.executable, str(RUN), argument]
        return seconds(partial(subprocess.run, command, capture_output=True), repeats=5)

    return f"--help: {call('--help'):.2f} s; a configuration error: {call('measurement.m=0'):.2f} s"
