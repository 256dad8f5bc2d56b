"""Links that the user knows: how a reading y follows from z = A x, and back."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, Self

import torch
from torch import Tensor

from simdm_exp.tensors import interpolate


class Response(ABC):
    """A rising curve y = f(z). Readings are counted from their dark level."""

    name: ClassVar[str]
    is_tone_curve: ClassVar[bool] = False  # the picture is then shown through it again

    @abstractmethod
    def __call__(self, z: Tensor) -> Tensor:
        """f(z)."""

    @abstractmethod
    def inverse(self, y: Tensor) -> Tensor:
        """g(y), finite and rising for every y, also where noise took it beyond f's range."""

    def steepness(self, z: Tensor) -> Tensor:
        """g' at the readings that these z give."""
        step = 1e-4 * (z.max() - z.min())
        return (2 * step / (self(z + step) - self(z - step))).nan_to_num().clamp(1e-100, 1e100)


@dataclass(frozen=True)
class Power(Response):
    """y = white z^(1 / gamma)."""

    name, is_tone_curve = "gamma", True

    gamma: float
    white: float = 1.0

    def __call__(self, z: Tensor) -> Tensor:
        return self.white * z.sign() * z.abs() ** (1 / self.gamma)

    def inverse(self, y: Tensor) -> Tensor:
        return y.sign() * (y / self.white).abs() ** self.gamma


@dataclass(frozen=True)
class Srgb(Response):
    """IEC 61966-2-1, with y = `white` at z = 1."""

    name, is_tone_curve = "srgb", True

    white: float = 1.0

    def __call__(self, z: Tensor) -> Tensor:
        curved = 1.055 * z.clamp_min(0) ** (1 / 2.4) - 0.055
        return self.white * torch.where(z > 0.0031308, curved, 12.92 * z)

    def inverse(self, y: Tensor) -> Tensor:
        v = y / self.white
        return torch.where(v > 0.04045, ((v.clamp_min(0) + 0.055) / 1.055) ** 2.4, v / 12.92)


@dataclass(frozen=True)
class Transmission(Response):
    """Beer and Lambert's law, for y = -counts, which rises: counts = `flat` exp(-z).

    Below `least` counts, the logarithm goes on along its tangent.
    """

    name = "transmission"

    flat: float
    least: float

    def __call__(self, z: Tensor) -> Tensor:
        return -self.flat * (-z).exp()

    def inverse(self, y: Tensor) -> Tensor:
        counts = (-y).clamp_min(self.least)
        return (self.flat / counts).log() + (y + counts) / self.least


@dataclass(frozen=True, eq=False)
class Tabulated(Response):
    """Straight between points that rise in both z and y, and beyond them at their mean slope."""

    name = "table"

    z: Tensor
    y: Tensor

    @classmethod
    def through(cls, z: Tensor, y: Tensor) -> Self:
        """For values and their readings, in any order."""
        return cls(z.flatten().sort().values, y.flatten().sort().values)

    def __call__(self, z: Tensor) -> Tensor:
        return _extended(z, self.z, self.y)

    def inverse(self, y: Tensor) -> Tensor:
        return _extended(y, self.y, self.z)


def _extended(x: Tensor, known: Tensor, values: Tensor) -> Tensor:
    known, values = known.to(x), values.to(x)
    slope = (values[-1] - values[0]) / (known[-1] - known[0])
    return interpolate(x, known, values) + slope * (x - x.clamp(known[0], known[-1]))


@dataclass(frozen=True, eq=False)
class Composed(Response):
    """y = `outer`(`inner`(z)), such as Beer's law after beam hardening."""

    name = "table"

    outer: Response
    inner: Response

    def __call__(self, z: Tensor) -> Tensor:
        return self.outer(self.inner(z))

    def inverse(self, y: Tensor) -> Tensor:
        return self.inner.inverse(self.outer.inverse(y))
