"""How much of the evidence for a bent link a picture can fake.

Pictures are not Gaussian, and a curve that makes the readings more so always gains likelihood.
A reading that mixes the whole picture is Gaussian all the same. One that sees a small part of it,
or a few frequencies, is not. The constants come from photographs and phantoms under a linear link.
"""

from typing import NamedTuple, Self

import torch
from torch import Tensor

from simdm_exp.methods.ours.pnp.model import GOLDEN_RATIO, SAMPLED_ROWS, GaussianProcess
from simdm_exp.methods.ours.pnp.tone import extremes
from simdm_exp.priors.spectrum import dct

# Gains in log-likelihood per reading.
ALWAYS, IF_LOCAL, IF_PLAIN, IF_TAILS_SHRINK = 0.012, 0.24, 1.8, 0.35
IF_ENOUGH_LIGHT = 0.05
# Rows of single pixels copy the scene's flat areas, each of which fakes a bend at its own level.
# A sensor's curve bends all along.
FEW_PIXELS, IF_THOROUGH, IF_PARTIAL = 2, -0.08, 0.4
SMALL_SHARE = 0.07  # of the picture's values: a footprint below this is local


def _has_plain_background(model: GaussianProcess, light: Tensor) -> bool:
    """Whether readings scatter about the dark level, or pile up as over white paper."""
    black = (light <= 0).float().mean() > 0.02 and light.min() > -0.1 * light.max()
    low, high = extremes(light, 0.02)
    gram = (light > high - 0.05 * (high - low)).float().mean() > 0.25
    return bool(black or gram) and not model.has_zero_mean_rows


class Scepticism(NamedTuple):
    exponent: float  # the weight of the log-likelihood in choosing among curves
    of_any_bend: float  # what a curve must gain per reading over a line
    of_shrunk_tails: float  # and on top of that, if it pulls both tails in
    copies_tones: bool

    @classmethod
    def of(cls, model: GaussianProcess, light: Tensor, readings: float, levels: int) -> Self:
        """`light` is y above its dark level, and `levels` the number of its distinct values."""
        pixels, frequencies = _footprint(model)
        in_space, in_frequency = (
            1 / (1 + (size / (SMALL_SHARE * model.operator.n)) ** 4)
            for size in (pixels, frequencies)
        )
        local = IF_PLAIN if _has_plain_background(model, light) else IF_LOCAL
        return cls(
            1 / (1 + readings * (0.003 + 0.025 / pixels**0.5)),
            ALWAYS + local * in_space + 8 / max(readings, 1) + 1.2 / levels,
            IF_TAILS_SHRINK * max(in_space, in_frequency) * model.has_zero_mean_rows,
            pixels < FEW_PIXELS and not model.has_zero_mean_rows,
        )

    def of_bend(self, slopes: Tensor, enough_light: bool | None) -> float:
        """For a curve with these slopes, from the lowest reading to the highest.

        A transform's all-on reading is far the largest, and the first to saturate. So a straight
        link either leaves the picture `enough_light` for its contrast, or cannot be right.
        """
        if enough_light is False:
            return 0.0
        low, middle, high = (float(part.log().mean()) for part in slopes.tensor_split(3))
        lesser, greater = sorted([low - middle, high - middle])
        if self.copies_tones:
            sigmoid, one_way = lesser > 1 and greater > 1.4, lesser < -0.25 and greater > 1
            return self.of_any_bend + (IF_THOROUGH if sigmoid or one_way else IF_PARTIAL)
        shrunk = self.of_shrunk_tails * (greater < 0)
        return self.of_any_bend + shrunk + IF_ENOUGH_LIGHT * bool(enough_light)


class Footprint(NamedTuple):
    """How many values the typical reading mixes: (sum a^2)^2 / sum a^4 over its row."""

    pixels: float
    frequencies: float


def _footprint(self: GaussianProcess) -> Footprint:
    m, device, sizes = self.operator.m, self.operator.device, []
    rows = (torch.arange(SAMPLED_ROWS, device=device) * GOLDEN_RATIO + 0.3) % 1 * m
    for chunk in rows.long().split(self.covariance.chunk):
        picks = torch.zeros(len(chunk), m, device=device).scatter_(1, chunk[:, None], 1.0)
        patterns = self.operator.adjoint(picks).view(-1, *self.shape)
        detail = dct(patterns - patterns.mean((2, 3), keepdim=True))
        energy = torch.stack([patterns, detail], dim=1).flatten(2).double().square()
        sizes.append(energy.sum(2).square() / energy.square().sum(2))
    return Footprint(*torch.cat(sizes).nanmedian(0).values.nan_to_num(1).tolist())


footprint = property(_footprint)
