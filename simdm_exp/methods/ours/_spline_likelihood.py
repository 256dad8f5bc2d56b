"""The likelihood y = f(z) + Gaussian noise, with f a cubic spline that is fitted to the readings.

Ranks place each z only to about 1 / sqrt(m), which is more than the noise once the picture is
good. To fit f and the noise's variance sigma^2, a reading is taken for

    y ~ N(E f(z), Var f(z) + sigma^2),    z ~ N(p, tau_p),

which makes the fit a weighted regression. The message of that f is then exact, by quadrature.
"""

import math
from functools import partial
from typing import NamedTuple, Self

import numpy as np
import torch
from torch import Tensor

from simdm_exp.methods.ours._curve_integral import LARGEST_Z, curve_message, preimage, table_points
from simdm_exp.methods.ours.rank_likelihood import Message, RankLikelihood

KNOTS = (0.0, -1.0, 1.0, -0.5, 0.5, -1.75, 1.75)
SIZES = (2, 4, 7, 11)  # a line, a cubic, and splines with the first three knots and with all
COST_PER_COEFFICIENT = 1.5  # nats
FITTING_STEPS = 4
LEAST_VARIANCE = 1e-8  # of the noise, for y of variance 1
NODES, TABLE_POINTS = 16, 2**10
NEIGHBOURS = 8  # to each side, in the estimate of y's density
HERMITE_NODES, HERMITE_WEIGHTS = np.polynomial.hermite_e.hermegauss(4)


class SplineLikelihood(NamedTuple):
    """The readings themselves, beside the likelihood of their ranks, with which it competes."""

    ranks: RankLikelihood
    y: Tensor  # (batch, m), standardised
    chance: Tensor  # (batch,): the log-likelihood of y by its own density, without regard to p

    @classmethod
    def of(cls, ranks: RankLikelihood, y: Tensor) -> Self:
        y = y.double() - y.double().mean(1, keepdim=True)
        y = y / y.square().mean(1, keepdim=True).sqrt().clamp_min(1e-150)
        return cls(ranks, y, _log_density(y))

    def select(self, images: Tensor) -> Self:
        return type(self)(self.ranks.select(images), self.y[images], self.chance[images])

    def updated(self, images: Tensor, part: Self) -> Self:
        return self._replace(ranks=self.ranks.updated(images, part.ranks))

    def fit(self, p: Tensor, tau_p: Tensor, steps: int) -> Self:
        return self._replace(ranks=self.ranks.fit(p, tau_p, steps))

    def message(self, p: Tensor, tau_p: Tensor) -> Message:
        """That of the ranks, which is all there is to go by before the first estimate."""
        return self.ranks.message(p, tau_p)

    def spline_message(self, p: Tensor, tau_p: Tensor) -> Message:
        """Its evidence is over chance, as that of the ranks is, less the cost of the spline."""
        coefficients, size, deviation = _fit_spline(self.y, p, tau_p)
        table = coefficients @ _basis(table_points(TABLE_POINTS, p))
        bounds, f = preimage(table, self.y, deviation), partial(_interpolate, table)
        message = curve_message(f, self.y, deviation, bounds, (p, tau_p), NODES)
        evidence = message.evidence - self.chance - COST_PER_COEFFICIENT * size
        # A fit that fails, as on a handful of readings, must lose and leave no NaN behind.
        s_hat, tau_s = message.s_hat.nan_to_num(0, 0, 0), message.tau_s.nan_to_num(0, 0, 0)
        return Message(s_hat, tau_s, evidence.nan_to_num(-math.inf))


def _fit_spline(y: Tensor, p: Tensor, tau_p: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """Each image's coefficients of `_basis`, how many of them are in use, and its (1,) sigma."""
    nodes, weights = map(p.new_tensor, (HERMITE_NODES, HERMITE_WEIGHTS / HERMITE_WEIGHTS.sum()))
    z = p[:, None] + tau_p.sqrt()[:, None, None] * nodes[:, None]  # (batch, nodes, m)
    basis = _basis(z.flatten(1))
    design, variance = weights @ basis.unflatten(2, z.shape[1:]), torch.ones_like(p)
    for _ in range(FITTING_STEPS):
        coefficients, size = _regress(design, y, variance)
        f = (coefficients[:, None] @ basis).view_as(z)
        mean = weights @ f
        spread = weights @ (f - mean[:, None]).square()
        share = variance**-2 / (variance**-2).sum(1, keepdim=True)  # Fisher scoring for sigma^2
        noise = (
            (share * ((y - mean).square() - spread)).sum(1, keepdim=True).clamp_min(LEAST_VARIANCE)
        )
        variance = spread + noise
    return coefficients, size, noise.sqrt()


def _interpolate(table: Tensor, z: Tensor) -> Tensor:
    """The (batch, points) table of f, at z of shape (nodes, batch, m)."""
    last = table.shape[1] - 1
    position = (z.nan_to_num() + LARGEST_Z) * (last / (2 * LARGEST_Z))
    cell, table = position.long().clamp(0, last - 1), table.expand(len(z), -1, -1)
    return table.gather(2, cell).lerp(table.gather(2, cell + 1), position - cell)


def _basis(z: Tensor) -> Tensor:
    """1, z, z^2, z^3 and the cube of the distance beyond each knot, outwards from zero.

    z is (..., points), and the result (..., 11, points). It is large, and so is filled in place.
    """
    basis = z.new_ones(*z.shape[:-1], SIZES[-1], z.shape[-1])
    for power in (1, 2, 3):
        basis[..., power, :] = z**power
    for row, knot in enumerate(KNOTS, start=4):
        basis[..., row, :] = (knot - z if knot < 0 else z - knot).clamp_min_(0).pow_(3)
    return basis


def _regress(design: Tensor, y: Tensor, variance: Tensor) -> tuple[Tensor, Tensor]:
    """Weighted least squares on as many of the columns as pay their cost, and that number.

    `design` is X^T, as (batch, 11, m). The models are nested, so with X^T W X = L L^T each keeps
    the first entries of L^-1 X^T W y.
    """
    weighted = design / variance[:, None]
    gram = weighted @ design.mT
    gram = gram + torch.diag_embed(1e-9 * gram.diagonal(dim1=1, dim2=2) + 1e-12)
    factor = torch.linalg.cholesky_ex(gram).L
    projections = torch.linalg.solve_triangular(factor, weighted @ y[..., None], upper=False)
    sizes = torch.tensor(SIZES, device=y.device)
    merit = (projections[..., 0].square() / 2 - COST_PER_COEFFICIENT).cumsum(1)
    size = sizes[merit[:, sizes - 1].argmax(1)]
    kept = torch.arange(SIZES[-1], device=y.device) < size[:, None]
    solution = torch.linalg.solve_triangular(factor.mT, projections * kept[..., None], upper=True)
    return solution[..., 0], size


def _log_density(y: Tensor) -> Tensor:
    """The sum of ln p(y_i), from the gaps between the sorted readings.

    The share of probability in a gap of k readings has the mean logarithm psi(k) - psi(m + 1).
    It is infinite where readings tie, as a quantiser's do, so no smooth link can explain those.
    """
    m, ordered = y.shape[1], y.sort(1).values
    index = torch.arange(m, device=y.device)
    above, below = (index + NEIGHBOURS).clamp(max=m - 1), (index - NEIGHBOURS).clamp_min(0)
    share = (above - below).double().digamma() - y.new_tensor(m + 1).digamma()
    return (share - (ordered[:, above] - ordered[:, below]).log()).sum(1)
