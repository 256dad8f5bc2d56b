"""Clocks, memory gauges and test pictures."""

import io
import resource
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from contextlib import redirect_stderr
from multiprocessing import get_context
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple, TypeVar

import numpy as np
import torch
from torch import Tensor

from simdm_exp.data.folders import DEMO
from simdm_exp.data.images import to_signed
from simdm_exp.data.samples import list_images
from simdm_exp.experiment.configure import compose
from simdm_exp.experiment.runner import run
from simdm_exp.hardware import GB
from simdm_exp.methods.base import Problem
from simdm_exp.sensing.gaussian import GaussianOperator
from simdm_exp.sensing.links import Link
from simdm_exp.sensing.measure import measure
from simdm_exp.sensing.operator import Operator
from simdm_exp.settings import Shape

CPU = torch.device("cpu")
THUMBNAIL = (3, 32, 32)

Result = TypeVar("Result")


class Inputs(NamedTuple):
    images: Path  # a folder, used at 32x32
    photo: Path | None  # one large picture
    photos: Path | None = None  # a folder, used at 64x64 and up
    instruments: Path | None = None  # the four hardware data sets
    cbsd68: Path | None = None
    weights: Path | None = None  # a compact prior to compare with the shipped one
    gain: Path | None = None  # its gain rule


class WholeRun(NamedTuple):
    seconds: float  # from the settings to the finished record
    gigabytes: float
    psnr: float


def timed(action: Callable[[], Result]) -> tuple[Result, float]:
    start = time.perf_counter()
    return action(), time.perf_counter() - start


def seconds(action: Callable[[], object], repeats: int = 1) -> float:
    return median(timed(action)[1] for _ in range(repeats))


def peak_gigabytes() -> float:
    """Of this process. Linux's ru_maxrss would include the peak of the process that started it."""
    if (status := Path("/proc/self/status")).exists():
        return int(status.read_text().partition("VmHWM:")[2].split()[0]) * 1024 / GB
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / GB  # bytes, on macOS


def in_new_process(function: Callable[..., Result], *arguments: Any) -> Result:
    """So that it inherits no peak memory, cache or thread count."""
    with ProcessPoolExecutor(1, get_context("spawn")) as process:
        return process.submit(function, *arguments).result()


def whole_run(*overrides: str) -> WholeRun:
    return in_new_process(_whole_run, overrides)


def _whole_run(overrides: tuple[str, ...]) -> WholeRun:
    with TemporaryDirectory() as folder, redirect_stderr(io.StringIO()):
        config = compose(["dataset=folder", "metrics=basic", *overrides, f"output_dir={folder}"])
        result, duration = timed(lambda: run(config))
    return WholeRun(duration, peak_gigabytes(), result.summary["psnr"]["mean"])


def write_crops(folder: Path, count: int) -> None:
    """Distinct thumbnails, cut from the demo pictures."""
    pictures, random = [sample.open() for sample in list_images(DEMO)], np.random.default_rng(0)
    for index in range(count):
        picture = pictures[index % len(pictures)]
        side = min(picture.size) // 2
        left, top = random.integers(side, size=2).tolist()
        crop = picture.crop((left, top, left + side, top + side))
        crop.resize(THUMBNAIL[1:]).save(folder / f"{index:05d}.png")


def thumbnails(folder: Path, count: int, shape: Shape = THUMBNAIL) -> Tensor:
    return to_signed(torch.stack([sample.pixels(shape) for sample in list_images(folder)[:count]]))


def photographs(folder: Path | None, count: int) -> Tensor:
    return thumbnails(folder or DEMO, count, (3, 256, 256))


def measured(
    images: Tensor, link: Link, m: int, kind: Callable[..., Operator] = GaussianOperator
) -> Problem:
    operator, seeds = kind(m, images[0].numel(), 0, CPU), range(len(images))
    y = measure(images, operator, link, [len(images) + seed for seed in seeds])
    _, channels, height, width = images.shape
    return Problem(operator, y, (channels, height, width), seeds, link)
