"""The suite's stand-ins for real instruments. Each has exactly m rows."""

import math

import numpy as np
import scipy.sparse
import torch

from simdm_exp.errors import UserError
from simdm_exp.hardware import require_memory
from simdm_exp.randomness import derive_seed
from simdm_exp.sensing.dense import DenseOperator
from simdm_exp.sensing.instruments.combinations import Affine, PerChannel
from simdm_exp.sensing.instruments.hadamard import Hadamard, sequency_order
from simdm_exp.sensing.instruments.sparse import SparseOperator
from simdm_exp.sensing.operator import Operator
from simdm_exp.settings import Count, Positive

Size = Count | tuple[Count, Count]
CPU = torch.device("cpu")


def hadamard(m: int, n: int, seed: int, device: torch.device, size: Size) -> Operator:
    """The coarsest patterns."""
    height, width, rows = _plane(m, n, size, "hadamard")
    return _like_photographs(
        Hadamard(sequency_order(height, width)[:rows], height * width, device), m, n, size
    )


def mask(m: int, n: int, seed: int, device: torch.device, size: Size) -> Operator:
    """Pixels chosen at random."""
    height, width, rows = _plane(m, n, size, "mask")
    kept = np.sort(_generator(seed).permutation(height * width)[:rows])
    matrix = scipy.sparse.eye_array(height * width, format="csr")[kept]
    return _like_photographs(SparseOperator(matrix, device), m, n, size)


def blur(
    m: int, n: int, seed: int, device: torch.device, size: Size, radius: Positive = 1.0
) -> Operator:
    """A Gaussian blur of this standard deviation, read on a regular grid."""
    height, width, rows = _plane(m, n, size, "blur")
    down = min(height, math.ceil(math.sqrt(rows * height / width)))
    matrix = scipy.sparse.kron(
        blurred_samples(down, height, radius),
        blurred_samples(math.ceil(rows / down), width, radius),
        "csr",
    )
    return _like_photographs(SparseOperator(matrix[:rows], device), m, n, size)


def radon(m: int, n: int, seed: int, device: torch.device, size: Size) -> Operator:
    """Parallel-beam views over half a turn, on a detector as wide as the picture."""
    height, width, rows = _plane(m, n, size)
    cells = max(height, width)
    views = math.ceil(rows / cells)
    require_memory(100 * views * height * width, CPU, "The Radon matrix", "Lower measurement.m.")
    return _like_photographs(
        SparseOperator(parallel_beam(height, width, views, cells)[:rows], device), m, n, size
    )


def speckle(
    m: int, n: int, seed: int, device: torch.device, size: Size, grain: Positive = 2.0
) -> Operator:
    """Speckle intensities less their mean, with grains of about this many pixels."""
    height, width, rows = _plane(m, n, size)
    require_memory(10 * rows * height * width, CPU, "The speckle patterns", "Lower measurement.m.")
    patterns = DenseOperator(speckle_patterns(rows, height, width, grain, seed), device)
    return _like_photographs(patterns, m, n, size)


def speckle_patterns(m: int, height: int, width: int, grain: float, seed: int) -> np.ndarray:
    """(m, height * width): the far field of a round pupil behind ground glass."""
    pupil = np.hypot(np.fft.fftfreq(height)[:, None], np.fft.fftfreq(width)) <= 0.5 / grain
    random, patterns = _generator(seed), np.empty((m, height * width), np.float32)
    for pattern in patterns:
        field = np.fft.ifft2(
            pupil * (random.standard_normal((*pupil.shape, 2)) @ [1, 1j]), norm="ortho"
        )
        pattern[:] = np.abs(field).ravel() ** 2
    return patterns


def parallel_beam(
    height: int, width: int, views: int, cells: int, radians: np.ndarray | None = None
) -> scipy.sparse.csr_array:
    """(views * cells, height * width). Each pixel is shared between the two nearest cells.

    The views are spread over half a turn, unless their `radians` are given.
    """
    angle = (np.pi * (np.arange(views) + 0.5) / views if radians is None else radians)[:, None]
    views = len(angle)
    row, column = np.indices((height, width)).reshape(2, -1)
    across = (column - (width - 1) / 2) * np.cos(angle) - (row - (height - 1) / 2) * np.sin(angle)
    position = across + (cells - 1) / 2
    cell = np.floor(position).astype(int) + np.arange(2)[:, None, None]
    view, pixel = np.broadcast_arrays(np.arange(views)[:, None], np.arange(height * width), cell)[
        :2
    ]
    hit = (cell >= 0) & (cell < cells)
    entries = (1 - np.abs(position - cell))[hit], ((view * cells + cell)[hit], pixel[hit])
    return scipy.sparse.csr_array(entries, shape=(views * cells, height * width))


def blurred_samples(samples: int, side: int, radius: float) -> scipy.sparse.csr_array:
    distance = ((np.arange(samples) + 0.5) * side // samples)[:, None] - np.arange(side)
    weights = np.exp(-0.5 * (distance / radius) ** 2) * (np.abs(distance) <= 4 * radius)
    return scipy.sparse.csr_array(weights / weights.sum(1, keepdims=True))


def _sides(size: Size) -> tuple[int, int]:
    return (size, size) if isinstance(size, int) else size


def _plane(m: int, n: int, size: Size, at_most_n: str = "") -> tuple[int, int, int]:
    """The height, the width and the readings of one colour plane."""
    if at_most_n and m > n:
        raise UserError(f"operator={at_most_n} has at most n={n} rows. Lower measurement.m.")
    height, width = _sides(size)
    if n not in (height * width, 3 * height * width):
        raise UserError(f"operator.size={size} is not the pictures' size. Set dataset.size only.")
    return height, width, math.ceil(m * height * width / n)


def _generator(seed: int) -> np.random.Generator:
    return np.random.default_rng(derive_seed(seed, "matrix"))


def _like_photographs(plane: Operator, m: int, n: int, size: Size) -> Operator:
    """Scaled so that z = A x / ||x|| has about unit variance, as the links expect.

    The yardstick is noise with a photograph's spectrum, in which amplitude falls as 1 / f.
    """
    height, width = _sides(size)
    operator, generator = PerChannel(plane, n // plane.n, m), torch.Generator().manual_seed(0)
    cycles = torch.fft.fftfreq(height, 1 / height)[:, None].hypot(
        torch.fft.fftfreq(width, 1 / width)
    )
    energy = []
    for _ in range(32):
        phases = torch.rand(height, width, generator=generator) * 2 * math.pi
        x = torch.fft.ifft2(torch.polar(1 / cycles.clamp_min(0.5), phases)).real
        x = x.flatten().repeat(operator.channels)
        energy.append(operator((x / x.norm())[None].to(plane.device)).square().mean())
    return Affine(operator, float(torch.stack(energy).mean().rsqrt()))
