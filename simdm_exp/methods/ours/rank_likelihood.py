"""A likelihood for any increasing link, learned from the measurements as recovery proceeds.

With probability 1 - rho, c z_i + eta * noise lies in the interval that the rank of y_i gives,
moved by delta, where c^2 + eta^2 = 1. Otherwise y_i is an outlier that says nothing about z_i.
eta and delta vary along the ranks: a cubic link buries its small values in noise and resolves its
large ones, a saturating link does the opposite, and empirical quantiles are a little off.
"""

from typing import NamedTuple, Self

import torch
from torch import Tensor
from torch.special import ndtr

from simdm_exp.methods.ranks import Ranks
from simdm_exp.methods.truncated_normal import truncated_normal
from simdm_exp.tensors import normal_density

KNOTS, KNOT_RANGE = 9, 2.2
# Gaussian beliefs about logit(eta^2) and logit(rho).
NOISE_MEAN, NOISE_SHARED_SPREAD, NOISE_LOCAL_SPREAD, NOISE_REACH = -3.5, 2.0, 1.5, 1.5
OUTLIER_MEAN, OUTLIER_SPREAD = -5.0, 2.0
LARGEST_STEP = 1.0


class Message(NamedTuple):
    """What the measurements say about z, given that z ~ N(p, tau_p)."""

    s_hat: Tensor  # (batch, m): the derivative in p of the log-likelihood
    tau_s: Tensor  # (batch,): the mean of minus its second derivative
    evidence: Tensor  # (batch,): the log-likelihood, over that of y being unrelated to p


class RankLikelihood(NamedTuple):
    low: Tensor  # (batch, m)
    high: Tensor
    basis: Tensor  # (batch, m, KNOTS): hat functions along the ranks
    parameters: Tensor  # (batch, 2 KNOTS + 1): logit(eta^2) and delta at the knots, logit(rho)

    @classmethod
    def of(cls, ranks: Ranks) -> Self:
        knots = _knots(ranks.low.device)
        distance = ranks.edges().clamp(-KNOT_RANGE, KNOT_RANGE)[..., None] - knots
        basis = (1 - distance.abs() / (knots[1] - knots[0])).clamp_min(0)
        mean, _ = _belief(ranks.low.shape[1], ranks.low.device)
        return cls(ranks.low, ranks.high, basis, mean.repeat(len(basis), 1))

    def select(self, images: Tensor) -> Self:
        return type(self)(*(field[images] for field in self))

    def updated(self, images: Tensor, part: Self) -> Self:
        """With what `part`, a selection of those images, has learned since."""
        return self._replace(parameters=self.parameters.index_copy(0, images, part.parameters))

    def fit(self, p: Tensor, tau_p: Tensor, steps: int) -> Self:
        """Raise the posterior of the parameters by Fisher scoring."""
        mean, precision = _belief(self.low.shape[1], p.device)
        model = self
        for _ in range(steps):
            by_noise, by_shift, by_outliers = model._evaluate(p, tau_p)[1]
            scores = torch.cat([self.basis * by_noise, self.basis * by_shift, by_outliers], dim=2)
            gradient = scores.sum(1) - (model.parameters - mean) @ precision
            step = torch.linalg.solve_ex(scores.mT @ scores + precision, gradient).result
            step = step / (step.abs().amax(1, keepdim=True) / LARGEST_STEP).clamp_min(1)
            model = model._replace(parameters=model.parameters + step)
        return model

    def message(self, p: Tensor, tau_p: Tensor) -> Message:
        return self._evaluate(p, tau_p)[0]

    def _unpacked(self) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        """Each row's eta^2 and the ends of its shifted interval, and rho."""
        along_ranks = self.basis @ self.parameters[:, :-1].unflatten(1, (2, KNOTS)).mT
        eta2, delta = along_ranks[..., 0].clamp(max=6).sigmoid(), along_ranks[..., 1]
        # The floor keeps every row's likelihood far above the rounding error of the differences.
        rho = self.parameters[:, -1:].sigmoid().clamp_min(1e-5)
        return eta2, self.low + delta, self.high + delta, rho

    def _evaluate(self, p: Tensor, tau_p: Tensor) -> tuple[Message, list[Tensor]]:
        """The message, and each row's derivatives in logit(eta^2), delta and logit(rho).

        p is (batch, m) and tau_p (batch,). Given p, c z + eta * noise ~ N(c p, w^2) with
        w^2 = c^2 tau_p + eta^2, so a row's likelihood, over that of chance, is

            L = (1 - rho) P(low < c p + w e < high) / P(low < e < high) + rho,    e ~ N(0, 1).

        `first` and `second` are L' / L and L'' / L in c p. Then s_hat = c L' / L, and tau_s is the
        mean of s_hat^2 - c^2 L'' / L.
        """
        (eta2, low, high, rho), tau_p = self._unpacked(), tau_p[:, None]
        c, w = (1 - eta2).sqrt(), (tau_p + eta2 * (1 - tau_p)).sqrt()
        inside = truncated_normal((low - c * p) / w, (high - c * p) / w)
        mass = ndtr(high) - ndtr(low)

        explained = (1 - rho) * inside.log_mass.exp() / mass
        ratio = explained + rho
        trusted = explained / ratio  # the posterior probability that it is no outlier
        first, second = trusted * inside.mean / w, trusted * inside.excess / w.square()
        s_hat = c * first
        message = Message(s_hat, (s_hat.square() - c.square() * second).mean(1), ratio.log().sum(1))

        by_noise = (second * (1 - tau_p) - first * p / c) / 2 * eta2 * (1 - eta2)
        by_shift = trusted * (normal_density(low) - normal_density(high)) / mass - first
        return message, [score[..., None] for score in (by_noise, by_shift, 1 - trusted - rho)]


def _knots(device: torch.device) -> Tensor:
    return torch.linspace(-KNOT_RANGE, KNOT_RANGE, KNOTS, dtype=torch.float64, device=device)


def _belief(m: int, device: torch.device) -> tuple[Tensor, Tensor]:
    """The mean and the precision matrix of the parameters before any fitting."""
    knots = _knots(device)
    nearness = torch.exp(-(knots[:, None] - knots).abs() / NOISE_REACH)
    noise = NOISE_SHARED_SPREAD**2 + NOISE_LOCAL_SPREAD**2 * nearness
    # The errors of empirical quantiles form a Brownian bridge.
    share, density = ndtr(knots), normal_density(knots)
    bridge = torch.minimum(share[:, None], share) - share[:, None] * share
    shift = bridge / (m * density[:, None] * density)
    one = torch.ones_like(knots[:1])
    mean = torch.cat([NOISE_MEAN * one.expand(KNOTS), 0 * knots, OUTLIER_MEAN * one])
    covariance = torch.block_diag(noise, shift, OUTLIER_SPREAD**2 * one)
    return mean, torch.linalg.inv_ex(covariance).inverse
