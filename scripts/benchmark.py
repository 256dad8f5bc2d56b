"""Measure speed and memory, each figure beside its yardstick. The machine should be idle."""

import resource
import subprocess
import sys
import time
from argparse import ArgumentParser
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from statistics import median

import torch
from torch import Tensor

from simdm_exp import hardware
from simdm_exp.data.folders import DEMO
from simdm_exp.data.images import to_signed
from simdm_exp.data.samples import list_images
from simdm_exp.methods.base import Problem
from simdm_exp.methods.sim import SimDmis
from simdm_exp.priors.compact import CompactPrior
from simdm_exp.sensing.gaussian import GaussianOperator
from simdm_exp.sensing.links import OneBit
from simdm_exp.sensing.measure import measure

CPU = torch.device("cpu")
FFHQ_M, FFHQ_N = 24576, 196608


def seconds(action: Callable[[], object], repeats: int = 1) -> float:
    def once() -> float:
        start = time.perf_counter()
        action()
        return time.perf_counter() - start

    return median(once() for _ in range(repeats))


def thumbnails(count: int) -> Tensor:
    pictures = [sample.pixels((3, 32, 32)) for sample in list_images(DEMO)]
    return to_signed(torch.stack([pictures[index % len(pictures)] for index in range(count)]))


@torch.no_grad()
def prior_and_solver() -> str:
    prior, images, s = CompactPrior().prepare(CPU), thumbnails(50), torch.full((50,), 0.5)
    operator, seeds = GaussianOperator(500, 3072, 0, CPU), range(50)
    problem = Problem(operator, measure(images, operator, OneBit(), seeds), (3, 32, 32), seeds)
    prior(images, s)
    bare = seconds(lambda: [prior(images, s) for _ in range(150)])
    whole = seconds(partial(SimDmis(), problem, prior))
    return (
        f"compact prior, 32x32, batch of 50: {bare / 150 / 50 * 1e3:.2f} ms per image\n"
        f"SIM-DMIS on that batch: {whole:.1f} s, {whole / bare:.2f} times its 150 bare calls"
    )


def streamed_product() -> str:
    operator = GaussianOperator(FFHQ_M, FFHQ_N, 0, CPU, memory_gb=0)
    product = seconds(partial(operator, torch.randn(1, FFHQ_N)))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (
        1 if sys.platform == "darwin" else 1024
    )
    torch.set_num_threads(1)
    rows = torch.empty(16, FFHQ_N)
    drawing = seconds(lambda: [torch.randn(rows.shape, out=rows) for _ in range(FFHQ_M // 16)])
    return (
        f"streamed {FFHQ_M} x {FFHQ_N} product: {product:.1f} s in {peak / hardware.GB:.2f} GB, "
        f"{product / drawing:.2f} times torch.randn on one thread"
    )


def command_line() -> str:
    def call(argument: str) -> float:
        command = [sys.executable, str(Path(__file__).parents[1] / "run.py"), argument]
        return seconds(partial(subprocess.run, command, capture_output=True), repeats=3)

    return f"--help: {call('--help'):.2f} s; a configuration error: {call('measurement.m=0'):.2f} s"


BENCHMARKS = {bench.__name__: bench for bench in (prior_and_solver, streamed_product, command_line)}


def main() -> None:
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=BENCHMARKS, action="append", help="may be repeated")
    names = parser.parse_args().only or BENCHMARKS
    print(hardware.describe(CPU))
    for name in names:
        # A process each, so that none inherits another's peak memory or thread count.
        with ProcessPoolExecutor(1, get_context("spawn")) as process:
            print(process.submit(BENCHMARKS[name]).result())


if __name__ == "__main__":
    main()
