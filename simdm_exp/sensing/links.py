"""Link functions: how a sensor turns z = A x / ||x|| into y."""

import math
from abc import abstractmethod
from collections.abc import Callable
from typing import Annotated, ClassVar

import torch
from pydantic import Field
from torch import Tensor

from simdm_exp.randomness import Noise
from simdm_exp.sensing.noise import GaussianNoise, NoiseModel
from simdm_exp.settings import NonNegative, Positive, Settings


class Link(Settings):
    """How a sensor turns z = A x / ||x||, of about unit variance, into its reading y = f(z).

    A subclass defines `__call__`. Its fields are its settings, under `measurement.`.

    Attributes:
        sigma: The deviation of the Gaussian noise that is added to f(z).
        noise_model: Any other noise, in place of that.

    Examples:
        >>> class Soft(Link):
        ...     knee: float = 1.0
        ...     def __call__(self, z):
        ...         return z / (self.knee + z.abs())
        >>> Soft()(torch.tensor([1.0]))
        tensor([0.5000])
    """

    even: ClassVar[bool] = False  # true if y depends on |z| alone, so that x and -x look alike

    sigma: NonNegative = 0.05
    noise_model: NoiseModel | None = Field(default=None, exclude=True)

    @abstractmethod
    def __call__(self, z: Tensor) -> Tensor:
        """f(z), entry by entry and without noise."""

    def slope(self, z: Tensor) -> Tensor:
        """f'(z); by automatic differentiation, unless a subclass states it."""
        with torch.enable_grad():
            z = z.detach().requires_grad_()
            return torch.autograd.grad(self(z).sum(), z)[0]

    def observe(self, z: Tensor, noise: Noise) -> Tensor:
        """Noisy readings of a (batch, m) z, drawn from each image's own stream in `noise`."""
        return self._noisy(self(z), noise)

    def noise_variance(self, y: Tensor) -> Tensor:
        """The variance of each reading's noise, judged from the reading and shaped like it.

        It is in units of y, or of z for a quantiser, whose noise comes before its steps.
        """
        return self._noise_model.variance(y)

    def noise_deviation(self, y: Tensor) -> Tensor | float:
        """The root of `noise_variance`, or the one number `sigma` where that is all."""
        return self.sigma if self.noise_model is None else self.noise_variance(y).sqrt()

    @property
    def has_gaussian_noise(self) -> bool:
        """Whether its noise is Gaussian, and the same for every reading."""
        return self.noise_is_known and type(self._noise_model) is GaussianNoise

    @property
    def noise_is_known(self) -> bool:
        """False if a subclass draws noise in its own `observe`, and states no variance."""
        own = [
            not method.__module__.startswith("simdm_exp.")
            for method in (self.observe, self.noise_variance)
        ]
        return own != [True, False]

    @property
    def _noise_model(self) -> NoiseModel:
        return self.noise_model or GaussianNoise(sigma=self.sigma)

    def _noisy(self, clean: Tensor, noise: Noise) -> Tensor:
        return self._noise_model.sample(clean, noise)


class FunctionLink(Link):
    function: Callable[[Tensor], Tensor]

    def __call__(self, z: Tensor) -> Tensor:
        return self.function(z)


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
    """A link y = f(z + noise) with f a staircase. A subclass defines `__call__` and `cell`."""

    @abstractmethod
    def cell(self, y: Tensor) -> tuple[Tensor, Tensor]:
        """The lower and upper ends of the inputs that give each y. One may be infinite."""

    def slope(self, z: Tensor) -> Tensor:
        return torch.zeros_like(z)

    def observe(self, z: Tensor, noise: Noise) -> Tensor:
        return self(self._noisy(z, noise))

    def noise_variance(self, y: Tensor) -> Tensor:
        """At the finite edges of each cell, which is where noise changes a reading."""
        edges = torch.stack(self.cell(y))
        return super().noise_variance(edges.masked_fill(edges.isinf(), math.nan).nanmean(0))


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
