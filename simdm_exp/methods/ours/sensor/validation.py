"""Cheap solves, which predict each reading from the others."""

import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from functools import cached_property

import torch
from torch import Tensor

from simdm_exp.methods.ours.pnp._intervals import intervals_of_ties
from simdm_exp.methods.ours.pnp.admm import DATA_WEIGHT, iterates
from simdm_exp.methods.ours.pnp.model import MEAN_SPREAD, GaussianProcess
from simdm_exp.methods.ours.pnp.tone import full_range
from simdm_exp.methods.ours.sensor import constants
from simdm_exp.methods.ours.sensor.constants import FOLDS, NOISE_LEVELS
from simdm_exp.methods.ours.sensor.least_squares import Fit, LeastSquares
from simdm_exp.methods.ours.sensor.model import SensorModel
from simdm_exp.priors.base import Denoiser


class CrossValidation:
    """Of one vector y that is straight in A x, under the Gaussian model of photographs."""

    def __init__(self, model: GaussianProcess, y: Tensor, fold: Tensor | None = None) -> None:
        """`fold` is (m,), with numbers below `FOLDS`. By default they are dealt at random."""
        assert model.covariance.variance is not None
        self.model, self.y = model, y
        self.amplitudes = model.covariance.variance.sqrt()
        self.fold = model.shuffled % FOLDS if fold is None else fold
        self.noise = NOISE_LEVELS[0] * model.typical
        low, high = intervals_of_ties(y)
        self.range = (  # a sensor that clips reads nothing beyond
            float(y.min()) if low.isinf().any() else -math.inf,
            float(y.max()) if high.isinf().any() else math.inf,
        )
        self._fits: dict[tuple[SensorModel, object], Fit] = {}  # by the fold left out, or columns

    @cached_property
    def few_folds(self) -> range:
        """As many as a comparison needs."""
        return range(min(FOLDS, math.ceil(FOLDS * constants.ENOUGH_HELD_OUT / len(self.y))))

    def assume_noise(self, deviation: float) -> None:
        if deviation != self.noise:
            self.noise, self._fits = deviation, {}

    def tune_noise(self, sensor: SensorModel) -> float:
        """Assume the noise that predicts the first fold best, and return it."""
        noise, used = self.model.typical * self.y.new_tensor(NOISE_LEVELS), self.fold > 0
        solver = LeastSquares(self.model, sensor, (used & ~sensor.aside).expand(len(noise), -1))
        fit = solver.solve(self.y / sensor.gain, self.amplitudes, noise)
        residuals = (sensor.gain * fit.readings - self.y)[:, ~used].abs().median(1).values
        self.assume_noise(float(noise[best := int(residuals.argmin())]))
        self._fits.setdefault((sensor, 0), Fit(*(part[best] for part in fit)))
        return self.noise

    def held_out(self, sensor: SensorModel, folds: range = range(FOLDS)) -> Tensor:
        """(m,) each reading of these folds as the other folds predict it, and NaN elsewhere."""
        return self._gathered(self._without(sensor, folds).readings, sensor, folds)

    def with_columns(self, sensor: SensorModel, columns: Callable[..., Tensor]) -> Tensor:
        """As `held_out` for the first fold, with `columns(sensor, self)` added to y / gain."""
        if (sensor, columns) not in self._fits:
            self._fits[sensor, columns] = self._solve(sensor, [0], columns(sensor, self))
        return self._gathered(self._fits[sensor, columns].readings, sensor, range(1))

    def with_denoiser(self, sensor: SensorModel, denoiser: Denoiser) -> Tensor:
        """As `held_out` for `few_folds`, after some levels of plug-and-play ADMM.

        A Gaussian model blurs edges, and rewards any change of the sensor that sharpens them. Nor
        can it tell a kernel from its mirror image.
        """
        folds, levels = self.few_folds, constants.DENOISER_LEVELS
        start = self._without(sensor, folds).pictures
        centre, scale = full_range(start)
        solver = LeastSquares(self.model, sensor, self._used(sensor, folds))
        t, noise = self.y / sensor.gain / scale, self.y.new_full((len(start),), self.noise)
        predicted = torch.zeros_like(t)

        def data_step(v: Tensor, k: int) -> Tensor:
            nonlocal predicted
            z, spread = sensor.operator(v), v.new_tensor(DATA_WEIGHT**0.5 * levels[k])
            fit = solver.solve(t - z, spread, noise, constants.DATA_STEPS)
            predicted = z + fit.readings
            return v + fit.pictures.float()

        def denoise(v: Tensor, k: int) -> Tensor:
            return denoiser(v + denoiser.offset, v.new_full((len(v),), levels[k])) - denoiser.offset

        x = ((start - centre) / scale).float()
        deque(iterates(data_step, denoise, x, [1.0] * len(levels)), maxlen=0)
        return self._gathered(scale * predicted, sensor, folds)

    def best(self, sensors: Iterable[SensorModel]) -> Iterator[SensorModel]:
        """The one that predicts held-out readings best, if there is any."""

        def residual(sensor: SensorModel) -> float:
            residuals = (self.y - self.held_out(sensor, self.few_folds)) / self.spread
            return float(residuals[~sensor.aside].abs().nanmean())

        return iter(sorted(sensors, key=residual)[:1])

    def regress(self, sensor: SensorModel, columns: Tensor) -> Tensor:
        """The coefficients of (count, m) further columns in y / gain, from all readings."""
        return self._solve(sensor, [FOLDS], columns).coefficients[0]

    def fitted(self, sensor: SensorModel, without: int = FOLDS) -> Fit:
        """y / gain without its noise, from all readings or from all but one fold."""
        return Fit(*(part[0] for part in self._without(sensor, range(without, without + 1))))

    def corrected(self, sensor: SensorModel) -> Tensor:
        """(m,) y as a sensor without these faults would have read it, on the same scale."""
        y = self.y / sensor.gain
        if sensor.effects is None:
            return y
        # The prior favours a fainter picture, and so would hand a common gain to the effects.
        effects, light = self.fitted(sensor).effects, y.masked_fill(sensor.aside, 0)
        return y - effects + (effects @ light / (light @ light)) * light

    @property
    def spread(self) -> Tensor:
        """(m,) how far each reading can lie from its prediction, up to a common factor."""
        variance = self.model.covariance.diagonal + self.noise**2
        of_mean = (MEAN_SPREAD * (self.model.row_sums - self.model.row_sums.median())).square()
        seen = of_mean / variance
        return (variance + of_mean / (1 + (seen.sum() - seen).clamp_min(0))).sqrt()

    def _without(self, sensor: SensorModel, folds: range) -> Fit:
        if new := [fold for fold in folds if (sensor, fold) not in self._fits]:
            for fold, *parts in zip(new, *self._solve(sensor, new), strict=True):
                self._fits[sensor, fold] = Fit(*parts)
        return Fit(*map(torch.stack, zip(*(self._fits[sensor, k] for k in folds), strict=True)))

    def _solve(self, sensor: SensorModel, folds: list[int], columns: Tensor | None = None) -> Fit:
        solver = LeastSquares(self.model, sensor, self._used(sensor, folds), columns)
        noise = self.y.new_full((len(folds),), self.noise)
        return solver.solve(self.y / sensor.gain, self.amplitudes, noise)

    def _used(self, sensor: SensorModel, folds: range | list[int]) -> Tensor:
        return (self.fold != self.fold.new_tensor(folds)[:, None]) & ~sensor.aside

    def _gathered(self, readings: Tensor, sensor: SensorModel, folds: range) -> Tensor:
        own = readings.gather(0, self.fold.clamp_max(len(folds) - 1)[None])[0]
        return (sensor.gain * own).clamp(*self.range).masked_fill(self.fold >= len(folds), math.nan)
