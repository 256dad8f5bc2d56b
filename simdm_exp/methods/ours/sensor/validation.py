"""Cheap linear solves, which predict each reading from the others."""

import math
from functools import cached_property
from typing import NamedTuple

import torch
from torch import Tensor

from simdm_exp.methods.ours.pnp.cells import cells_of_ties
from simdm_exp.methods.ours.pnp.linear_systems import Product
from simdm_exp.methods.ours.pnp.model import MEAN_SPREAD, ReadingModel
from simdm_exp.methods.ours.sensor.constants import FOLDS, MOST_STEPS, NOISE_LEVELS, TOLERANCE
from simdm_exp.methods.ours.sensor.model import SensorModel
from simdm_exp.priors.spectrum import dct, from_luma_chroma, idct, to_luma_chroma
from simdm_exp.sensing.operator import Operator

TINY = torch.finfo(torch.float64).tiny


class Fit(NamedTuple):
    readings: Tensor  # (solves, m): what each solve predicts
    coefficients: Tensor  # (solves, columns)


class CrossValidation:
    """Wiener estimates from one vector y, under the Gaussian model of photographs.

    With P that model's covariance, W the readings in use and B the columns A 1, 1 and any others,

        min over c, b of  |W (y / gain - A P^1/2 c - B b)|^2 / noise^2 + |c|^2.

    b is eliminated in closed form, and c found by preconditioned conjugate gradients.
    """

    def __init__(self, model: ReadingModel, y: Tensor) -> None:
        assert model.natural.variance is not None
        self.model, self.y = model, y
        self.amplitudes = model.natural.variance.sqrt()
        self.fold = model.shuffled % FOLDS
        self.typical = float(model.natural.diagonal.mean().sqrt())
        self.noise = NOISE_LEVELS[0] * self.typical
        low, high = cells_of_ties(y)
        self.range = (  # a sensor that clips reads nothing beyond
            float(y.min()) if low.isinf().any() else -math.inf,
            float(y.max()) if high.isinf().any() else math.inf,
        )
        self._held_out: dict[SensorModel, Tensor] = {}
        self._fitted: dict[SensorModel, Tensor] = {}

    def tune_noise(self, sensor: SensorModel) -> None:
        noise, used = self.typical * self.y.new_tensor(NOISE_LEVELS), self.fold > 0
        predicted = self._solve(sensor, used.expand(len(noise), -1), noise).readings
        misses = (predicted - self.y)[:, ~used].abs().median(1).values
        if (best := float(noise[misses.argmin()])) != self.noise:
            self.noise = best
            self._held_out, self._fitted = {}, {}

    def held_out(self, sensor: SensorModel) -> Tensor:
        """(m,) each reading, as the folds without it predict it."""
        if sensor not in self._held_out:
            used = self.fold != torch.arange(FOLDS, device=self.y.device)[:, None]
            predicted = self._solve(sensor, used, self.y.new_full((FOLDS,), self.noise)).readings
            self._held_out[sensor] = predicted.gather(0, self.fold[None])[0].clamp(*self.range)
        return self._held_out[sensor]

    def regress(self, sensor: SensorModel, columns: Tensor) -> Tensor:
        """The coefficients of (count, m) further columns in y / gain, from all readings."""
        return self._solve_whole(sensor, columns).coefficients[0]

    def fitted(self, sensor: SensorModel) -> Tensor:
        """(m,) y / gain without its noise, and with the readings that are set aside filled in."""
        if sensor not in self._fitted:
            self._fitted[sensor] = self._solve_whole(sensor).readings[0] / sensor.gain
        return self._fitted[sensor]

    @property
    def spread(self) -> Tensor:
        """(m,) how far each reading can be missed, up to a common factor."""
        variance = self.model.natural.diagonal + self.noise**2
        of_mean = (MEAN_SPREAD * (self.model.flat - self.model.flat.median())).square()
        seen = of_mean / variance
        return (variance + of_mean / (1 + (seen.sum() - seen).clamp_min(0))).sqrt()

    def _solve_whole(self, sensor: SensorModel, columns: Tensor | None = None) -> Fit:
        used, noise = torch.ones_like(sensor.aside)[None], self.y.new_tensor([self.noise])
        return self._solve(sensor, used, noise, columns)

    def _solve(
        self, sensor: SensorModel, used: Tensor, noise: Tensor, columns: Tensor | None = None
    ) -> Fit:
        """`used` is (solves, m), and `noise` (solves,)."""
        operator, weights = sensor.operator, (used & ~sensor.aside).double()
        # Each solve has its own unit, so that one vast reading overflows none and blinds no other.
        t = torch.where(weights > 0, self.y / sensor.gain, 0)
        unit = t.abs().amax(1, keepdim=True).clamp_min(TINY)
        t, more = t / unit, t[:0] if columns is None else columns
        flat = operator(self.amplitudes.new_ones(1, operator.n)).double()
        basis = torch.cat([more, flat, torch.ones_like(flat)])
        sizes = basis.norm(dim=1).clamp_min(TINY)
        basis = basis / sizes[:, None]
        inverse = torch.linalg.pinv(weights[:, None] * basis @ basis.T, rtol=1e-10, hermitian=True)

        def coefficients(r: Tensor) -> Tensor:
            return ((weights * r @ basis.T)[:, None] @ inverse)[:, 0]

        def unexplained(r: Tensor) -> Tensor:
            return weights * (r - coefficients(r) @ basis)

        def normal(c: Tensor) -> Tensor:
            return c + self._adjoint(operator, unexplained(self._forward(operator, c))) / variance

        variance, rest = noise.square().float()[:, None], unexplained(t)
        size = (rest.norm(dim=1, keepdim=True) / noise[:, None]).clamp_min(TINY)  # objective 1 at 0
        rhs = self._adjoint(operator, rest / size) / variance
        c = _minimise(normal, rhs, 1 / (1 + self._sensitivity / variance))
        z = self._forward(operator, c) * size
        b = coefficients(t - z)
        return Fit(sensor.gain * unit * (z + b @ basis), (unit * b / sizes)[:, : len(more)])

    def _forward(self, operator: Operator, c: Tensor) -> Tensor:
        pictures = from_luma_chroma(idct(self.amplitudes * c.view(-1, *self.model.shape)))
        return operator(pictures).double()

    def _adjoint(self, operator: Operator, r: Tensor) -> Tensor:
        pictures = operator.adjoint(r.float()).view(-1, *self.model.shape)
        return (self.amplitudes * dct(to_luma_chroma(pictures))).flatten(1)

    @cached_property
    def _sensitivity(self) -> Tensor:
        """(n,) the diagonal of P^1/2 A^T A P^1/2, from random signs."""
        signs = self.model.signs - self.model.signs.mean(1, keepdim=True)
        return self._adjoint(self.model.operator, signs).square().mean(0)


def _minimise(normal: Product, rhs: Tensor, preconditioner: Tensor) -> Tensor:
    """1 - 2 c . rhs + c . normal(c), for each row by itself."""

    def ratio(numerator: Tensor, denominator: Tensor) -> Tensor:
        return torch.where(denominator > 0, numerator / denominator, 0)  # 0 once a row is exact

    c, residual, direction = torch.zeros_like(rhs), rhs, preconditioner * rhs
    energy = (residual * direction).sum(1, keepdim=True)
    objective = torch.ones_like(energy)
    for _ in range(MOST_STEPS):
        image = normal(direction)
        length = ratio(energy, (direction * image).sum(1, keepdim=True))
        c, residual, gained = c + length * direction, residual - length * image, length * energy
        objective = objective - gained
        if (gained <= TOLERANCE * objective).all():
            break
        before, energy = energy, (preconditioner * residual.square()).sum(1, keepdim=True)
        direction = preconditioner * residual + ratio(energy, before) * direction
    return c
