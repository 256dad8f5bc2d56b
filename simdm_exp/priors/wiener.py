"""A denoiser that is the best linear one plus a learned correction."""

import math
from collections.abc import Callable
from typing import NamedTuple

import torch
import torch.nn.functional as F
from torch import Tensor

from simdm_exp.priors.compact_net import STRIDE
from simdm_exp.priors.spectrum import dct, from_luma_chroma, idct, to_luma_chroma

NOISE_RANGE = (0.004, 160.0)
SMALLEST_SCALE = 32


class ImageStatistics(NamedTuple):
    """Moments in the luma-chroma basis. The leading axis is 1, or one entry per image."""

    mean: Tensor  # (batch, 3, 1, 1)
    variance: Tensor  # (batch, 3, H, W), of each DCT coefficient
    octave: Tensor  # (batch,): log2 of the whole picture's side over SMALLEST_SCALE


class WienerEstimate(NamedTuple):
    """The linear estimate in the luma-chroma basis, times `gain`, and the network's inputs."""

    w: Tensor
    e: Tensor  # (batch, 1, 1, 1): its expected error
    gain: float
    features: Tensor
    conditions: Tensor


def wiener_estimate(x: Tensor, s: Tensor, statistics: ImageStatistics) -> WienerEstimate:
    batch, channels, height, width = x.shape
    # A grey picture is a colour picture's luma, which is sqrt(3) times larger.
    gain = math.sqrt(3 / channels)
    mean, variance = statistics.mean[:, :channels], statistics.variance[:, :channels]
    s = s * gain
    noise_variance = s.square().view(-1, 1, 1, 1)
    total = variance + noise_variance
    c = dct(to_luma_chroma(x) * gain - mean)
    w = mean + idct(c * (variance / total))
    h = idct(c * total.rsqrt())
    e = (variance * noise_variance / total).mean((1, 2, 3), keepdim=True).sqrt()

    no_chroma = x.new_zeros(batch, 3 - channels, height, width)
    features = torch.cat([w, no_chroma, h, no_chroma], dim=1)
    if height % STRIDE or width % STRIDE:
        features = F.pad(features, (0, -width % STRIDE, 0, -height % STRIDE), mode="reflect")
    level, grey = s.clamp(*NOISE_RANGE).log(), torch.full_like(s, channels == 1)
    conditions = torch.stack([level, statistics.octave.expand(batch), grey], dim=1)
    return WienerEstimate(w, e, gain, features, conditions)


def corrected_wiener(
    net: Callable[[Tensor, Tensor], Tensor], x: Tensor, s: Tensor, statistics: ImageStatistics
) -> tuple[Tensor, Tensor]:
    """D(x, s) = w + e * net(w, h, ln s), and e.

    w is the Wiener estimate, h the whitened input and e the Wiener estimate's expected error.
    """
    channels, height, width = x.shape[1:]
    w, e, gain, features, conditions = wiener_estimate(x, s, statistics)
    correction = net(features, conditions)[:, :channels, :height, :width]
    return from_luma_chroma(w + e * correction) / gain, e / gain
