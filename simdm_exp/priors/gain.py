"""A learned rule for the one thing that measurements cannot tell: the image's overall gain."""

import math
from functools import cache
from pathlib import Path

import numpy as np
import torch
import torch.nn.functional as F
from torch import Tensor, nn

from simdm_exp.priors.checkpoints import load_strictly
from simdm_exp.priors.spectrum import to_luma_chroma
from simdm_exp.priors.weight_files import SHIPPED, load_weights
from simdm_exp.tensors import norms, per_image

KIND = "gain rule"
V1_RULE = SHIPPED / "gain.safetensors"
V1_PRIOR_SHA256 = "337014ff8165198fe19b2b63ce6113d21221ce1cf9be49eabede496b190480e6"
SHIPPED_RULE = SHIPPED / "gain_v2.safetensors"
LOWER_QUANTILES = (0.0005, 0.003, 0.01, 0.03, 0.07, 0.15, 0.3)
QUANTILES = (*LOWER_QUANTILES, 0.5, *(1 - q for q in reversed(LOWER_QUANTILES)))
FEATURES, HIDDEN = 61, 96
MOST_PIXELS_A_SIDE = 128


def gain_features(x: Tensor, relative_noise: Tensor, offset: float) -> Tensor:
    """(batch, FEATURES) statistics of a denoised estimate that do not depend on its scale.

    `relative_noise` is the level that the denoiser faced, over the image's root mean square.
    """
    batch, channels, height, width = x.shape
    x = x / per_image(norms(x).clamp_min(1e-12) / math.sqrt(x[0].numel()), x)
    stride = math.ceil(max(height, width) / MOST_PIXELS_A_SIDE)
    x = x[:, :, ::stride, ::stride].expand(-1, 3, -1, -1).contiguous()
    colours = to_luma_chroma(x)
    luma, chroma = colours[:, :1] / math.sqrt(3), colours[:, 1:].square().sum(1).sqrt()

    pixels = _quantiles(x, QUANTILES)
    extremes = torch.maximum(-pixels[:, :4], pixels[:, -4:].flip(1))
    spreads = pixels[:, -5:].flip(1) - pixels[:, :5]
    coarse = F.adaptive_avg_pool2d(luma, 3)[:, 0, :, 1]
    detail = [
        luma[..., lag:, :] - luma[..., :-lag, :] for lag in (1, min(4, luma.shape[2] - 1))
    ] + [luma.diff(dim=3)]
    roughness = torch.stack([part.abs().mean((1, 2, 3)) for part in detail], dim=1)
    positive = [extremes, spreads, roughness, colours.std((2, 3)), relative_noise[:, None].float()]
    context = (math.log2(height * width) / 2, channels == 1, offset)
    return torch.cat(
        [
            pixels,
            _quantiles(luma, QUANTILES),
            _quantiles(chroma, QUANTILES[4:14:2] + QUANTILES[-2:-1]),
            colours.mean((2, 3)),
            coarse,
            (torch.cat(positive, dim=1).abs() + 0.01).log(),
            *(x.new_full((batch, 1), value) for value in context),
        ],
        dim=1,
    )


def _quantiles(x: Tensor, levels: tuple[float, ...]) -> Tensor:
    x = x.detach().flatten(1)
    # NumPy's vectorised sort is many times faster than torch's on a CPU.
    ordered = torch.from_numpy(np.sort(x.numpy())) if x.is_cpu else x.sort().values
    return torch.stack([ordered[:, round(q * (ordered.shape[1] - 1))] for q in levels], dim=1)


class GainRule(nn.Module):
    """From `gain_features` to the root mean square that the estimate should be given."""

    centre: Tensor
    spread: Tensor
    lowest: Tensor
    highest: Tensor

    def __init__(self) -> None:
        super().__init__()
        for name in ("centre", "spread", "lowest", "highest"):
            self.register_buffer(name, torch.zeros(FEATURES))
        self.layers = nn.Sequential(
            nn.Linear(FEATURES, HIDDEN),
            nn.SiLU(),
            nn.Linear(HIDDEN, HIDDEN),
            nn.SiLU(),
            nn.Linear(HIDDEN, 1),
        )

    def forward(self, features: Tensor) -> Tensor:
        seen = features.clamp(self.lowest, self.highest)  # it has no business extrapolating
        return 0.5 * self.layers((seen - self.centre) / self.spread)[:, 0].exp()


def rule_of_generation(generation: int) -> Path:
    """Priors that were in use before the present rule keep the first, and so their results."""
    return SHIPPED_RULE if generation > 1 else V1_RULE


@cache
def load_gain_rule(path: Path, device: torch.device) -> GainRule:
    rule = GainRule()
    load_strictly(rule, load_weights(path, KIND)[0], path)
    return rule.to(device).requires_grad_(False)
