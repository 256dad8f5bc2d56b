"""The prior's training examples: noisy windows like those that the solvers hand over."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import torch
import torch.nn.functional as F
from torch import Tensor

from simdm_exp.priors.spectrum import dct, from_luma_chroma, idct, to_luma_chroma
from simdm_exp.priors.wiener import NOISE_RANGE, ImageStatistics, wiener_estimate
from simdm_exp.tensors import per_image
from simdm_exp.training.corpus import LARGEST_CROP, Corpus, resize
from simdm_exp.training.generated import generate

GREY_PHOTOGRAPHS, GREY_GENERATED = 0.12, 0.75
MISMATCHED = 0.25  # the share of examples whose gain and noise are not quite as stated


class Examples(NamedTuple):
    """Grey and colour windows side by side, so that one pass of the network serves both."""

    features: Tensor
    conditions: Tensor
    target: Tensor  # the correction that would give the clean window
    weight: Tensor  # (batch, 3, 1, 1): each channel's share of the window

    def to(self, device: torch.device | str) -> "Examples":
        return Examples(*(part.to(device) for part in self))

    def errors(self, correction: Tensor) -> Tensor:
        """Each window's squared error, over the one expected of the Wiener estimate."""
        return ((correction - self.target).square() * self.weight).sum(1).mean((1, 2))


def draw_examples(
    corpus: Corpus, windows: dict[int, ImageStatistics], scales: Sequence[int], generated: float
) -> Examples:
    """One example for each entry of `scales`, which must share a window size."""
    drawn = [(_draw_window(corpus, scale, generated), windows[scale]) for scale in scales]
    groups = []
    for channels in (1, 3):
        if group := [pair for pair in drawn if len(pair[0]) == channels]:
            images, moments = zip(*group, strict=True)
            statistics = ImageStatistics(*map(torch.cat, zip(*moments, strict=True)))
            s = draw_noise_levels(statistics.octave, grey=channels == 1)
            groups.append(make_examples(*corrupt(torch.stack(images), s), s, statistics))
    return Examples(*map(torch.cat, zip(*groups, strict=True)))


def make_examples(
    images: Tensor, noisy: Tensor, s: Tensor, statistics: ImageStatistics
) -> Examples:
    batch, channels = images.shape[:2]
    linear = wiener_estimate(noisy, s, statistics)
    target = (to_luma_chroma(images) * linear.gain - linear.w) / linear.e
    parts = (target, images.new_full((batch, channels, 1, 1), 1 / channels))
    padded = (F.pad(part, (0, 0, 0, 0, 0, 3 - channels)) for part in parts)
    return Examples(linear.features, linear.conditions, *padded)


def draw_noise_levels(octave: Tensor, grey: bool = False) -> Tensor:
    """Mostly the levels at which recovery works, which rise with size; sometimes any level."""
    low, high = (math.log(level) for level in NOISE_RANGE)
    usual = -1.35 + 0.1 * octave - 0.4 * grey + torch.randn(len(octave))
    anywhere = low + (high - low) * torch.rand(len(octave))
    return torch.where(torch.rand(len(octave)) < 0.06, anywhere, usual).clamp(low, high).exp()


def corrupt(images: Tensor, s: Tensor) -> tuple[Tensor, Tensor]:
    """The images to recover, and their noisy versions.

    A solver has to guess the gain and the noise level, and its noise is only nearly white.
    """
    mismatched = torch.rand(len(images)) < MISMATCHED

    def deviation(spread: float) -> Tensor:
        return per_image(spread * mismatched * torch.randn(len(images)), images)

    dark = per_image(torch.randint(2, (len(images),)), images)  # the sensor's zero: grey or black
    images = (images + dark) * deviation(0.2).exp() - dark
    frequency = torch.arange(images.shape[-1]) / images.shape[-1]
    tilt = (frequency[:, None].hypot(frequency) + 0.1) ** deviation(0.15)
    noise = idct(torch.randn_like(images) * tilt / tilt.square().mean((2, 3), keepdim=True).sqrt())
    return images, images + per_image(s, images) * deviation(0.08).exp() * noise


def _draw_window(corpus: Corpus, scale: int, generated: float) -> Tensor:
    crop = min(scale, LARGEST_CROP)
    if _chance(generated):
        window, grey = generate(scale, crop), GREY_GENERATED
    else:
        window, grey = _photograph(corpus, scale, crop), GREY_PHOTOGRAPHS
    return window.mean(0, keepdim=True) if _chance(grey) else window


def _photograph(corpus: Corpus, scale: int, crop: int) -> Tensor:
    """A shrunken picture is sharper than a camera's, above all in colour, so some are softened."""
    if scale <= LARGEST_CROP:
        return corpus.draw(scale, crop, 1)[0]
    window = resize(corpus.draw(scale, 3 * crop // 4 if _chance(0.15) else crop, 1), crop)
    if _chance(0.35):
        spectrum = dct(to_luma_chroma(window))
        passed = torch.sigmoid(16 * (0.4 - torch.arange(crop) / crop))
        spectrum[:, 1:] *= passed[:, None] * passed / passed[0] ** 2
        window = from_luma_chroma(idct(spectrum)).clamp(-1, 1)
    return window[0]


def _chance(probability: float) -> bool:
    return float(torch.rand(())) < probability
