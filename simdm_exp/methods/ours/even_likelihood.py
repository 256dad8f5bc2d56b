"""Likelihoods for y = f(|z|): one learned from the ranks, and one that is told the link.

z has d parts of variance 1: one for a real A, and two for the real form of a complex one. Given
z ~ N(p, v), the amplitude |z| has a folded normal law (d = 1) or a Rician one (d = 2). Each
likelihood integrates that law over the amplitudes that a reading allows.
"""

import math
from collections.abc import Callable
from functools import cache, partial
from typing import NamedTuple, Self

import numpy as np
import torch
from torch import Tensor
from torch.special import i0e, i1e, ndtr

from simdm_exp.methods.ours.rank_likelihood import Message, RankLikelihood
from simdm_exp.methods.ranks import amplitude_at
from simdm_exp.sensing.even_links import EvenLink, polar
from simdm_exp.tensors import normal_density

WINDOW = 4.5  # standard deviations of z about its prediction
NARROW_NODES, WIDE_NODES, KNOWN_NODES = 2, 12, 20
WIDEST_NARROW_TIE = 0.01  # as a share of the readings
KNOWN_FLOOR = 1e-5  # of the likelihood, so that one surprise cannot steer the whole estimate

Fit = Callable[[Tensor], Tensor]  # the log-likelihood of each reading, given its amplitude


class Integral(NamedTuple):
    """(batch, m) integrals over |z|, and their derivatives in |p| and in v."""

    value: Tensor
    by_centre: Tensor
    by_variance: Tensor


class EvenRankLikelihood(RankLikelihood):
    """As its parent, with the ranks placing |c z + eta * noise|."""

    def _evaluate(self, p: Tensor, tau_p: Tensor) -> tuple[Message, list[Tensor]]:
        eta2, low, high, rho = self._unpacked()
        size, phase = polar(p, low.shape[1])
        parts, tau_p = phase.shape[2], tau_p[:, None]
        c, v = (1 - eta2).sqrt(), tau_p + eta2 * (1 - tau_p)
        ends, mass = amplitude_at(torch.stack([low, high]), parts), ndtr(high) - ndtr(low)
        nodes = WIDE_NODES if has_wide_ties(self) else NARROW_NODES
        chance = _integrate(ends[0], ends[1], c * size, v, parts, nodes, None)

        explained = (1 - rho) * chance.value / mass
        ratio = explained + rho
        trusted, scale = explained / ratio, (1 - rho) / (mass * ratio)
        first, second = scale * chance.by_centre, 2 * scale * chance.by_variance
        message = _message(c * first, c.square() * second, ratio, phase)

        by_noise = (second * (1 - tau_p) - first * size / c) / 2 * eta2 * (1 - eta2)
        density = normal_density(torch.stack([low, high]))
        flux = density * (ends.square() / 2).exp() * _kernels(ends, c * size, v, parts)[0]
        by_shift = scale * (flux[1] - flux[0]) + trusted * (density[0] - density[1]) / mass
        return message, [score[..., None] for score in (by_noise, by_shift, 1 - trusted - rho)]


class KnownLikelihood(NamedTuple):
    link: EvenLink
    y: Tensor

    def select(self, images: Tensor) -> Self:
        return self._replace(y=self.y[images])

    def updated(self, images: Tensor, part: Self) -> Self:
        return self

    def fit(self, p: Tensor, tau_p: Tensor, steps: int) -> Self:
        return self

    def message(self, p: Tensor, tau_p: Tensor) -> Message:
        """Its evidence is the plain log-likelihood."""
        size, phase = polar(p, self.y.shape[1])
        parts, v, y = phase.shape[2], tau_p[:, None].expand_as(size), self.y.double()
        low, high = (math.sqrt(parts) * end for end in self.link.amplitude_bounds(y))
        fit = partial(self.link.log_likelihood, y)
        chance = _integrate(low, high, size, v, parts, KNOWN_NODES, fit)
        total = chance.value + KNOWN_FLOOR
        return _message(chance.by_centre / total, 2 * chance.by_variance / total, total, phase)


def has_wide_ties(likelihood: RankLikelihood) -> bool:
    return bool((ndtr(likelihood.high) - ndtr(likelihood.low)).max() > WIDEST_NARROW_TIE)


def _message(slope: Tensor, laplacian: Tensor, likelihood: Tensor, phase: Tensor) -> Message:
    """From the likelihood's derivative in |p| and its Laplacian in p, each divided by it."""
    tau_s = (slope.square() - laplacian).mean(1) / phase.shape[2]
    return Message((slope[..., None] * phase).flatten(1), tau_s, likelihood.log().sum(1))


@cache
def _gauss_legendre(count: int) -> tuple[list[float], list[float]]:
    """Nodes and weights on [0, 1]."""
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return ((nodes + 1) / 2).tolist(), (weights / 2).tolist()


def _integrate(
    low: Tensor, high: Tensor, centre: Tensor, v: Tensor, parts: int, count: int, fit: Fit | None
) -> Integral:
    """Over [low, high], of the amplitude's density times exp(fit), with `count` nodes."""
    nearest, reach = centre.clamp(low, high), WINDOW * v.sqrt()
    low, high = low.maximum(nearest - reach), high.minimum(nearest + reach)
    value = along = energy = torch.zeros_like(centre)
    for node, weight in zip(*_gauss_legendre(count), strict=True):  # in turn, to spare memory
        amplitude = low.lerp(high, node)
        mass, aligned = _kernels(amplitude, centre, v, parts)
        weights = weight * (amplitude if parts == 2 else math.sqrt(2 / math.pi))
        if fit:
            weights = weights * fit(amplitude / math.sqrt(parts)).exp()
        value, energy = value + weights * mass, energy + weights * mass * amplitude.square()
        along = along + weights * aligned * amplitude
    value, along, energy = (total * (high - low) for total in (value, along, energy))
    distance = energy - 2 * centre * along + centre.square() * value
    return Integral(value, (along - centre * value) / v, (distance / v - parts * value) / (2 * v))


def _kernels(amplitude: Tensor, centre: Tensor, v: Tensor, parts: int) -> tuple[Tensor, Tensor]:
    """The amplitude's density, less a factor that depends on the amplitude alone, and that
    times the mean cosine between z and p.
    """
    x, bell = amplitude * centre / v, torch.exp((amplitude - centre).square() / (-2 * v))
    if parts == 2:
        return bell / v * i0e(x), bell / v * i1e(x)
    near = bell / (2 * v.sqrt())
    far = near * torch.exp(-2 * x)
    return near + far, near - far
