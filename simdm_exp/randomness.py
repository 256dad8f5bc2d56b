"""One random stream per image and purpose, so that no result depends on the batch it is in."""

import hashlib
from collections.abc import Sequence

import torch
from torch import Tensor


def derive_seed(*parts: int | str) -> int:
    return int.from_bytes(hashlib.sha256(repr(parts).encode()).digest()[:8]) >> 1


class Noise:
    """Draws (batch, *shape) tensors on `device`, each image from its own generator."""

    def __init__(self, seeds: Sequence[int], device: torch.device) -> None:
        self.device = device
        source = device if device.type == "cuda" else "cpu"
        self.generators = [torch.Generator(source).manual_seed(seed) for seed in seeds]

    def normal(self, *shape: int) -> Tensor:
        draws = torch.empty(len(self.generators), *shape, device=self.device)
        for draw, generator in zip(draws, self.generators, strict=True):
            draw.normal_(generator=generator)
        return draws

    def uniform(self, *shape: int) -> Tensor:
        return torch.special.ndtr(self.normal(*shape))
