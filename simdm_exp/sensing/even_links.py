"""Links that see only the amplitude |z|, of a real or a complex z: phase retrieval."""

import math
from abc import abstractmethod
from typing import Literal

import torch
from torch import Tensor

from simdm_exp.randomness import Noise
from simdm_exp.sensing.links import Link, Quantizer
from simdm_exp.sensing.noise import at_least, poisson_counts
from simdm_exp.settings import Positive

REACH = 5.0  # standard deviations of noise, beyond which a reading is taken to be impossible
SMALLEST_SIGMA = 0.005  # that a likelihood assumes, so that it stays a density


def polar(p: Tensor, m: int) -> tuple[Tensor, Tensor]:
    """The (batch, d m) outputs of a real form, as (batch, m) lengths and (batch, m, d) phases."""
    parts = p.unflatten(1, (m, -1))
    size = parts.norm(dim=2)
    return size, parts / size.clamp_min(1e-12)[..., None]


class EvenLink(Link):
    """y = f(|z|) with f increasing. `slope` is the derivative in |z|."""

    even = True

    family: Literal["even"] = "even"  # conf/method/sim_amp.yaml reads this, and nothing else

    @abstractmethod
    def log_likelihood(self, y: Tensor, amplitude: Tensor) -> Tensor:
        """ln p(y | |z|)."""

    @abstractmethod
    def amplitude_bounds(self, y: Tensor) -> tuple[Tensor, Tensor]:
        """The interval of |z| outside which that likelihood is negligible."""

    def _assumed_deviation(self, y: Tensor) -> Tensor | float:
        return at_least(self.noise_deviation(y), SMALLEST_SIGMA)


class Magnitude(EvenLink):
    """y = min(|z|, saturation)^power + noise, where |z|^2 may first be counted in photons."""

    power: Positive = 1.0  # 2 for intensities, 2 / gamma for a gamma curve on them
    saturation: Positive | None = None
    photons: Positive | None = None  # the mean count of a reading

    def __call__(self, z: Tensor) -> Tensor:
        return z.abs().clamp(max=self.saturation or math.inf) ** self.power

    def slope(self, z: Tensor) -> Tensor:
        # A gamma curve is infinitely steep at zero.
        slope = self.power * z.abs().clamp_min(1e-3) ** (self.power - 1)
        return slope * (z.abs() < (self.saturation or math.inf))

    def observe(self, z: Tensor, noise: Noise) -> Tensor:
        amplitude = z.abs()
        if self.photons:
            counts = poisson_counts(self.photons * amplitude.square(), noise)
            amplitude = (counts / self.photons).sqrt()
        return super().observe(amplitude, noise)

    @property
    def has_gaussian_noise(self) -> bool:
        return super().has_gaussian_noise and not self.photons

    @property
    def _shot_noise(self) -> float:
        """The root of a Poisson count has a deviation of about a half, whatever its mean."""
        return 0.5 / math.sqrt(self.photons) if self.photons else 0.0

    def log_likelihood(self, y: Tensor, amplitude: Tensor) -> Tensor:
        """Exact without photon noise, which it takes as Gaussian."""
        shot = (self(amplitude + self._shot_noise) - self(amplitude)).square()
        variance = self._assumed_deviation(y) ** 2 + shot
        return -((y - self(amplitude)).square() / variance + (2 * math.pi * variance).log()) / 2

    def amplitude_bounds(self, y: Tensor) -> tuple[Tensor, Tensor]:
        margin, ceiling = REACH * self._assumed_deviation(y), self.saturation or math.inf
        low, high = ((y + d).clamp_min(0) ** (1 / self.power) for d in (-margin, margin))
        low, high = low.clamp(max=ceiling), high.masked_fill(high >= ceiling, math.inf)
        shot = REACH * self._shot_noise
        return (low - shot).clamp_min(0), high.clamp_min(SMALLEST_SIGMA) + shot


class MagnitudeBit(EvenLink, Quantizer):
    """sign(|z| + noise - threshold)."""

    threshold: Positive = 1.0

    def __call__(self, z: Tensor) -> Tensor:
        return 2 * (z.abs() >= self.threshold).to(z.real.dtype) - 1

    def observe(self, z: Tensor, noise: Noise) -> Tensor:
        return self(self._noisy(z.abs(), noise).clamp_min(0))

    def cell(self, y: Tensor) -> tuple[Tensor, Tensor]:
        edge = torch.full_like(y, self.threshold)
        return edge.masked_fill(y < 0, -math.inf), edge.masked_fill(y > 0, math.inf)

    def log_likelihood(self, y: Tensor, amplitude: Tensor) -> Tensor:
        excess = (amplitude - self.threshold) / self._assumed_deviation(y)
        return torch.special.log_ndtr(y * excess)

    def amplitude_bounds(self, y: Tensor) -> tuple[Tensor, Tensor]:
        margin, (low, high) = REACH * self._assumed_deviation(y), self.cell(y)
        return (low - margin).clamp_min(0), high + margin
