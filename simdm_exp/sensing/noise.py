"""Noise models: how a simulated reading scatters about its clean value."""

import math
from abc import abstractmethod
from typing import Annotated

import scipy
import torch
from pydantic import Field
from torch import Tensor

from simdm_exp.errors import UserError
from simdm_exp.randomness import Noise
from simdm_exp.settings import NonNegative, Settings

VARIANCE_DRAWS = 128  # which estimate a Gaussian's deviation to 6%


class NoiseModel(Settings):
    """The law of a reading, given its clean value: f(z), or z ahead of a quantiser's steps.

    A subclass defines `sample`. Its fields are its settings, under `noise.`.

    Examples:
        >>> class Speckle(NoiseModel):
        ...     contrast: float = 0.1
        ...     def sample(self, clean, noise):
        ...         return clean * (1 + self.contrast * noise.normal(clean.shape[1]))
        >>> Speckle().variance(torch.zeros(1, 2))
        tensor([[0., 0.]])
    """

    @abstractmethod
    def sample(self, clean: Tensor, noise: Noise) -> Tensor:
        """Draw the readings.

        Args:
            clean: (batch, m) values without noise.
            noise: Its `normal(m)` and `uniform(m)` are (batch, m) draws, from one stream per
                image. Use no other randomness, so that every method gets the same y.

        Returns:
            (batch, m) readings.
        """

    def variance(self, clean: Tensor) -> Tensor:
        """Each reading's mean squared error, for the methods that are told the link.

        They pass the noisy readings as `clean`. It is simulated, unless a subclass states it.
        """
        rows = clean.reshape(-1, clean.shape[-1]).cpu()
        noise, total = Noise([0] * len(rows), rows.device), torch.zeros_like(rows)
        for _ in range(VARIANCE_DRAWS):
            total += (self.sample(rows, noise) - rows).square()
        return (total / VARIANCE_DRAWS).view(clean.shape).to(clean.device)


class GaussianNoise(NoiseModel):
    """y = clean + sigma e, with e ~ N(0, 1).

    Attributes:
        sigma: The standard deviation.
    """

    sigma: NonNegative = 0.05

    def sample(self, clean: Tensor, noise: Noise) -> Tensor:
        return clean + self.sigma * noise.normal(clean.shape[1])

    def variance(self, clean: Tensor) -> Tensor:
        return torch.full_like(clean, self.sigma**2)


class PoissonNoise(NoiseModel):
    """y = k / photons - background + sigma e, with k ~ Poisson(photons (clean + background)).

    Attributes:
        photons: The mean count for one unit of the clean reading.
        background: Light that is counted too, and whose mean is then subtracted. It must cover
            the most negative clean reading; a linear link's z stays within about 6.
        sigma: The deviation of Gaussian read noise.
    """

    photons: Annotated[float, Field(gt=0, le=1e9, strict=True)] = 100.0
    background: NonNegative = 0.0
    sigma: NonNegative = 0.0

    def sample(self, clean: Tensor, noise: Noise) -> Tensor:
        if (lowest := float(clean.min())) < -self.background:
            raise UserError(
                f"Poisson noise counts light, and a clean reading is {lowest:.3g}. Set "
                f"noise.background={math.ceil(-1.5 * lowest)}, or use a link that stays above 0."
            )
        counts = poisson_counts(self.photons * (clean + self.background), noise)
        return counts / self.photons - self.background + self.sigma * noise.normal(clean.shape[1])

    def variance(self, clean: Tensor) -> Tensor:
        # A count of 0 does not show that the rate is 0.
        counts = (self.photons * (clean + self.background)).clamp_min(1)
        return counts / self.photons**2 + self.sigma**2


def poisson_counts(rates: Tensor, noise: Noise) -> Tensor:
    """By inverting the distribution function, so that each image keeps to its own stream."""
    chance = noise.uniform(rates.shape[1]).double().clamp(1e-9, 1 - 1e-9).cpu()
    return torch.from_numpy(scipy.stats.poisson.ppf(chance, rates.cpu())).to(rates)


def at_least(deviation: Tensor | float, floor: float) -> Tensor | float:
    return deviation.clamp_min(floor) if isinstance(deviation, Tensor) else max(deviation, floor)
