"""Likelihoods for y = f(|z|): one learned from the ranks, and one that is told the link.

z has d parts of variance 1: one for a real A, and two for the real form of a complex one. Given
z ~ N(p, v), the amplitude |z| has a folded normal law (d = 1) or a Rician one (d = 2). Each
likelihood integrates that law over the amplitudes that a reading allows.
"""

import math
from functools import cache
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


class Integral(NamedTuple):
    """(batch, m) integrals over |z|, and their derivatives in |p| and in v."""

    value: Tensor
    by_centre: Tensor
    by_variance: Tensor


class EvenRankLikelihood(RankLikelihood):
    """As its parent, with the ranks placing |c z + eta * noise|."""

    def _evaluate(self, p: Tensor, t_p: Tensor) -> tuple[Message, list[Tensor]]:
        eta2, low, high, rho = self._unpacked()
        size, phase = polar(p, low.shape[1])
        parts, t_p = phase.shape[2], t_p[:, None]
        c, v = (1 - eta2).sqrt(), t_p + eta2 * (1 - t_p)
        ends, mass = amplitude_at(torch.stack([low, high]), parts), ndtr(high) - ndtr(low)
        nodes = WIDE_NODES if has_wide_ties(self) else NARROW_NODES
        amplitude, weight = _nodes(ends[0], ends[1], c * size, v, nodes)
        chance = _integrate(amplitude, weight, c * size, v, parts)

        explained = (1 - rho) * chance.value / mass
        ratio = explained + rho
        trusted, scale = explained / ratio, (1 - rho) / (mass * ratio)
        first, second = scale * chance.by_centre, 2 * scale * chance.by_variance
        message = _message(c * first, c.square() * second, ratio, phase)

        by_noise = (second * (1 - t_p) - first * size / c) / 2 * eta2 * (1 - eta2)
        density = normal_density(torch.stack([low, high]))
        flux = density * (ends.square() / 2).exp() * _kernel(ends, c * size, v, parts)
        by_shift = scale * (flux[1] - flux[0]) + trusted * (density[0] - density[1]) / mass
        return message, [score[..., None] for score in (by_noise, by_shift, 1 - trusted - rho)]


class KnownLikelihood(NamedTuple):
    link: EvenLink
    y: Tensor

    def select(self, images: Tensor) -> Self:
        return self._replace(y=self.y[images])

    def fit(self, p: Tensor, t_p: Tensor, steps: int) -> Self:
        return self

    def message(self, p: Tensor, t_p: Tensor) -> Message:
        """Its evidence is the plain log-likelihood."""
        size, phase = polar(p, self.y.shape[1])
        parts, v, y = phase.shape[2], t_p[:, None].expand_as(size), self.y.double()
        low, high = (math.sqrt(parts) * end for end in self.link.amplitude_bounds(y))
        amplitude, weight = _nodes(low, high, size, v, KNOWN_NODES)
        weight = weight * self.link.log_likelihood(y, amplitude / math.sqrt(parts)).exp()
        chance = _integrate(amplitude, weight, size, v, parts)
        total = chance.value + KNOWN_FLOOR
        return _message(chance.by_centre / total, 2 * chance.by_variance / total, total, phase)


def has_wide_ties(likelihood: RankLikelihood) -> bool:
    return bool((ndtr(likelihood.high) - ndtr(likelihood.low)).max() > WIDEST_NARROW_TIE)


def _message(slope: Tensor, laplacian: Tensor, likelihood: Tensor, phase: Tensor) -> Message:
    """From the likelihood's derivative in |p| and its Laplacian in p, each divided by it."""
    t_g = (slope.square() - laplacian).mean(1) / phase.shape[2]
    return Message((slope[..., None] * phase).flatten(1), t_g, likelihood.log().sum(1))


@cache
def _gauss_legendre(count: int, device: torch.device) -> Tensor:
    """Nodes and weights on [0, 1], shaped (2, count, 1, 1)."""
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return torch.from_numpy(np.stack([nodes + 1, weights]) / 2).to(device)[..., None, None]


def _nodes(
    low: Tensor, high: Tensor, centre: Tensor, v: Tensor, count: int
) -> tuple[Tensor, Tensor]:
    """(count, batch, m) amplitudes and weights, in the likeliest part of each interval."""
    nearest, reach = centre.clamp(low, high), WINDOW * v.sqrt()
    low, high = low.maximum(nearest - reach), high.minimum(nearest + reach)
    nodes, weights = _gauss_legendre(count, low.device)
    return low + (high - low) * nodes, (high - low) * weights


def _kernel(amplitude: Tensor, centre: Tensor, v: Tensor, parts: int) -> Tensor:
    """The amplitude's density, less the factor that depends on the amplitude alone."""
    x, bell = amplitude * centre / v, torch.exp(-(amplitude - centre).square() / (2 * v))
    return bell * i0e(x) / v if parts == 2 else bell * (1 + torch.exp(-2 * x)) / (2 * v.sqrt())


def _integrate(
    amplitude: Tensor, weight: Tensor, centre: Tensor, v: Tensor, parts: int
) -> Integral:
    x = amplitude * centre / v
    alignment = i1e(x) / i0e(x) if parts == 2 else x.tanh()  # the mean cosine between z and p
    shell = amplitude if parts == 2 else math.sqrt(2 / math.pi)
    mass = weight * shell * _kernel(amplitude, centre, v, parts)
    value, along = mass.sum(0), (mass * amplitude * alignment).sum(0)
    distance = (mass * amplitude.square()).sum(0) - 2 * centre * along + centre.square() * value
    return Integral(value, (along - centre * value) / v, (distance / v - parts * value) / (2 * v))
