"""Link functions: how a sensor turns z = A x / ||x|| into y."""

import math
from abc import abstractmethod
from typing import Annotated, ClassVar

import torch
from pydantic import Field
from torch import Tensor

from simdm_exp.randomness import Noise
from simdm_exp.settings import NonNegative, Positive, Settings


class Link(Settings):
    """y = f(z) + sigma * noise."""

    even: ClassVar[bool] = False  # true if y depends on |z| alone, so that x and -x look alike

    sigma: NonNegative = 0.05

    @abstractmethod
    def __call__(self, z: Tensor) -> Tensor:
        """f(z), without noise."""

    @abstractmethod
    def slope(self, z: Tensor) -> Tensor:
        """f'(z)."""

    def observe(self, z: Tensor, noise: Noise) -> Tensor:
        return self(z) + self.sigma * noise.normal(z.shape[1])


class Linear(Link):
    def __call__(self, z: Tensor) -> Tensor:
        return z

    def slope(self, z: Tensor) -> Tensor:
        return torch.ones_like(z)


class Cubic(Link):
    def __call__(self, z: Tensor) -> Tensor:
        return z**3

    def slope(self, z: Tensor) -> Tensor:
        return 3 * z**2


class Tanh(Link):
    gain: Positive = 1.0

    def __call__(self, z: Tensor) -> Tensor:
        return torch.tanh(self.gain * z)

    def slope(self, z: Tensor) -> Tensor:
        return self.gain * (1 - self(z) ** 2)


class Sine(Link):
    """A link that folds back on itself."""

    frequency: Positive = 1.5

    def __call__(self, z: Tensor) -> Tensor:
        return torch.sin(self.frequency * z)

    def slope(self, z: Tensor) -> Tensor:
        return self.frequency * torch.cos(self.frequency * z)


class Quantizer(Link):
    """y = f(z + sigma * noise), with f a staircase."""

    @abstractmethod
    def cell(self, y: Tensor) -> tuple[Tensor, Tensor]:
        """The interval of inputs that give y."""

    def slope(self, z: Tensor) -> Tensor:
        return torch.zeros_like(z)

    def observe(self, z: Tensor, noise: Noise) -> Tensor:
        return self(z + self.sigma * noise.normal(z.shape[1]))


class OneBit(Quantizer):
    """sign(z + noise - threshold), with a share `flip` of the bits inverted afterwards."""

    threshold: Annotated[float, Field(allow_inf_nan=False)] = 0.0
    flip: Annotated[float, Field(ge=0, lt=0.5)] = 0.0

    def __call__(self, z: Tensor) -> Tensor:
        return 2 * (z >= self.threshold).to(z.dtype) - 1

    def cell(self, y: Tensor) -> tuple[Tensor, Tensor]:
        edge = torch.full_like(y, self.threshold)
        return edge.masked_fill(y < 0, -math.inf), edge.masked_fill(y > 0, math.inf)

    def observe(self, z: Tensor, noise: Noise) -> Tensor:
        y = super().observe(z, noise)
        return torch.where(noise.uniform(z.shape[1]) < self.flip, -y, y)


class Uniform(Quantizer):
    """2^bits equal cells over [-limit, limit], named by their centres. The outer two saturate."""

    bits: Annotated[int, Field(ge=1, le=16, strict=True)] = 2
    limit: Positive = 2.0

    @property
    def width(self) -> float:
        return 2 * self.limit / 2**self.bits

    def __call__(self, z: Tensor) -> Tensor:
        outermost = self.limit - self.width / 2
        return (((z / self.width).floor() + 0.5) * self.width).clamp(-outermost, outermost)

    def cell(self, y: Tensor) -> tuple[Tensor, Tensor]:
        last_edge = self.limit - self.width
        low = (y - self.width / 2).masked_fill(y < -last_edge, -math.inf)
        return low, (y + self.width / 2).masked_fill(y > last_edge, math.inf)
