"""Whether a matrix that is known by its products acts as an i.i.d. one does."""

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

import torch
import torch.nn.functional as F
from torch import Tensor

from simdm_exp.priors.compact import natural_energy_shares
from simdm_exp.priors.spectrum import from_luma_chroma, idct
from simdm_exp.randomness import Noise
from simdm_exp.settings import Shape

if TYPE_CHECKING:
    from simdm_exp.sensing.operator import Operator

PROBES, POWER_ITERATIONS = 16, 4


def departure(operator: "Operator", shape: Shape) -> str:
    """How a real A differs from an i.i.d. one of unit variance, if it does."""
    return examine(operator, shape)[0] or subtle_structure(operator, shape)


def likely_shape(n: int) -> Shape:
    """The most nearly square picture of n values."""

    def nearest(channels: int) -> Shape:
        pixels = n // channels
        height = max(side for side in range(1, math.isqrt(pixels) + 1) if pixels % side == 0)
        return channels, height, pixels // height

    return max((nearest(c) for c in (1, 3) if n % c == 0), key=lambda shape: shape[1] / shape[2])


def examine(operator: "Operator", shape: Shape) -> tuple[str, bool]:
    """How a standardised A plainly differs from an i.i.d. one; whether its rows are orthogonal."""
    m, n, noise = operator.m, operator.n, Noise(range(PROBES), operator.device)
    signs = noise.normal(m).sign()
    echo = operator(operator.adjoint(signs)) / n
    # For i.i.d. entries, A A^T / n is the identity plus a part of mean square m / n.
    coupling = float((echo - signs).square().mean())
    spread = (1 + coupling) / (1 + m / n)
    for _ in range(POWER_ITERATIONS - 1):
        echo = operator(operator.adjoint(F.normalize(echo))) / n
    peak = math.sqrt(n * float(echo.norm(dim=1).max())) / operator.norm
    if spread > 1.3 or peak > 1.15:
        return (
            f"its rows or columns are correlated or unequal in size (largest singular value at "
            f"least {peak:.1f} times, and mean fourth power {spread:.1f} times, a random matrix's)"
        ), False

    amplitudes = natural_energy_shares(shape, 0.0, operator.device).sqrt()
    pictures = from_luma_chroma(idct(amplitudes * noise.normal(*shape).sign()))
    reason = _response(operator, pictures, "pictures", (0.6 + 4 / m**0.5, 1.5 + 8 / m**0.5))
    return reason, not reason and m <= n and coupling < 0.3 * m / n


def subtle_structure(operator: "Operator", shape: Shape) -> str:
    """Every row of an i.i.d. A sees every place, every scale and every colour alike."""
    # Four standard errors or more, so that an i.i.d. matrix all but never fails by chance.
    margins = (0.2 + 7 / operator.m**0.5, 1 + 24 / operator.m**0.5)
    for name, pictures in _test_cards(shape, operator.device):
        if reason := _response(operator, pictures, name, margins):
            return reason
    return ""


def _test_cards(shape: Shape, device: torch.device) -> Iterator[tuple[str, Tensor]]:
    channels, height, width = shape
    white = Noise(range(PROBES, PROBES + 4), device).normal(*shape)
    rows, columns = torch.arange(height, device=device), torch.arange(width, device=device)
    quarter = 2 * (rows[:, None] >= height // 2) + (columns >= width // 2)
    yield (
        "a quarter of the picture",
        white * (quarter == torch.arange(4, device=device).view(4, 1, 1, 1)),
    )
    yield "an even field", torch.ones_like(white[:1])
    cycles = torch.maximum(rows[:, None], columns)
    for octave in range(int(math.log2(max(height, width) - 1)) + 1):
        band = (cycles >= 2**octave) & (cycles < 2 ** (octave + 1))
        yield f"detail of {2**octave} to {2 ** (octave + 1)} half-cycles", idct(white * band)
    if channels == 3:
        yield "one colour", white[:3] * torch.eye(3, device=device).view(3, 3, 1, 1)


def _response(
    operator: "Operator", pictures: Tensor, name: str, margins: tuple[float, float]
) -> str:
    """`margins` are those of the energy's logarithm and of the kurtosis."""
    z = operator(F.normalize(pictures.flatten(1)))
    energy = z.square().mean(1)
    kurtosis = float((z.pow(4).mean(1) / energy.square()).mean())
    if abs(float(energy.mean().log())) > margins[0] or not abs(kurtosis - 3) < margins[1]:
        return (
            f"its response to {name} is not Gaussian (energy {float(energy.mean()):.2g} and "
            f"kurtosis {kurtosis:.1f}, where 1 and 3 are expected)"
        )
    return ""
