"""One random stream per image and purpose, so that no result depends on the batch it is in."""

import hashlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar

import torch
from torch import Tensor

_on_the_host = ContextVar("on_the_host", default=False)


def derive_seed(*parts: int | str) -> int:
    return int.from_bytes(hashlib.sha256(repr(parts).encode()).digest()[:8]) >> 1


@contextmanager
def drawing_on_the_host() -> Iterator[None]:
    """CUDA's generators give other numbers than the CPU's. In here, every device gets the CPU's."""
    before = _on_the_host.set(True)
    try:
        yield
    finally:
        _on_the_host.reset(before)


def _generator(seed: int, device: torch.device) -> torch.Generator:
    return torch.Generator(device if device.type == "cuda" else "cpu").manual_seed(seed)


class Noise:
    """Draws (batch, *shape) tensors on `device`, each image from its own generator."""

    def __init__(self, seeds: Sequence[int], device: torch.device) -> None:
        self.device = device
        self.source = torch.device("cpu") if _on_the_host.get() else device
        self.generators = [_generator(seed, self.source) for seed in seeds]

    def normal(self, *shape: int) -> Tensor:
        draws = torch.empty(len(self.generators), *shape, device=self.source)
        for draw, generator in zip(draws, self.generators, strict=True):
            draw.normal_(generator=generator)
        return draws.to(self.device)

    def uniform(self, *shape: int) -> Tensor:
        return torch.special.ndtr(self.normal(*shape))
