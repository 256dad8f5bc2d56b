"""The compact prior's network: a UNet of gated blocks, after NAFNet (Chen et al., 2022)."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import torch
import torch.nn.functional as F
from torch import Tensor, nn

STRIDE = 8
EMBEDDING = 64


class GatedBlock(nn.Module):
    def __init__(self, width: int) -> None:
        super().__init__()
        self.modulation = nn.Linear(EMBEDDING, width)
        self.expand = nn.Conv2d(width, 2 * width, 1)
        self.mix = nn.Conv2d(2 * width, 2 * width, 3, padding=1, groups=2 * width)
        self.project = nn.Conv2d(width, width, 1)
        for parameter in (self.modulation.weight, self.project.weight):
            nn.init.zeros_(parameter)

    def forward(self, x: Tensor, embedding: Tensor) -> Tensor:
        # Normalising each pixel by itself keeps the network independent of the image's size.
        h = F.layer_norm(x.permute(0, 2, 3, 1), x.shape[1:2]).permute(0, 3, 1, 2)
        h = h.mul_(1 + self.modulation(embedding)[:, :, None, None])
        value, gate = self.mix(self.expand(h)).chunk(2, dim=1)
        return self.project(value * gate).add_(x)


class Stage(nn.ModuleList):
    def forward(self, x: Tensor, embedding: Tensor) -> Tensor:
        for block in self:
            x = block(x, embedding)
        return x


class CompactNet(nn.Module):
    """Maps (batch, 6, H, W) features and (batch, 3) conditions to (batch, 3, H, W).

    It works at half resolution and below, where the multiplications are cheapest. H and W must be
    multiples of STRIDE.
    """

    def __init__(self, widths: Sequence[int], depths: Sequence[int]) -> None:
        super().__init__()
        self.widths, self.depths = list(widths), list(depths)
        steps = list(pairwise(widths))
        stages = list(zip(widths, depths, strict=True))

        def stage(width: int, depth: int) -> Stage:
            return Stage(GatedBlock(width) for _ in range(depth))

        self.embed = nn.Sequential(
            nn.Linear(3, EMBEDDING), nn.SiLU(), nn.Linear(EMBEDDING, EMBEDDING), nn.SiLU()
        )
        self.stem = nn.Conv2d(6, widths[0], 4, stride=2, padding=1)
        self.encoder = nn.ModuleList(stage(*size) for size in stages[:-1])
        self.down = nn.ModuleList(nn.Conv2d(fine, coarse, 2, stride=2) for fine, coarse in steps)
        self.middle = stage(*stages[-1])
        self.up = nn.ModuleList(nn.Conv2d(coarse, 4 * fine, 1) for fine, coarse in steps[::-1])
        self.decoder = nn.ModuleList(stage(*size) for size in stages[-2::-1])
        self.head = nn.Conv2d(widths[0], 12, 3, padding=1, bias=False)
        nn.init.zeros_(self.head.weight)

    @property
    def description(self) -> dict[str, Any]:
        """What a weights file must say for this network to be built again."""
        return {"widths": self.widths, "depths": self.depths}

    def forward(self, features: Tensor, conditions: Tensor) -> Tensor:
        embedding = self.embed(conditions)
        x = self.stem(features.contiguous(memory_format=torch.channels_last))
        skips = []
        for encode, down in zip(self.encoder, self.down, strict=True):
            skips.append(encode(x, embedding))
            x = down(skips[-1])
        x = self.middle(x, embedding)
        for up, decode in zip(self.up, self.decoder, strict=True):
            x = decode(skips.pop() + F.pixel_shuffle(up(x), 2), embedding)
        return F.pixel_shuffle(self.head(x), 2)
