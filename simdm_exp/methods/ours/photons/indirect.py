"""Counts behind any non-negative A, by plug-and-play ADMM with Fisher scoring for its data step."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from simdm_exp.methods.ours.photons.counter import Counts
from simdm_exp.methods.ours.photons.network import Network
from simdm_exp.methods.ours.pnp import tone
from simdm_exp.methods.ours.pnp._error import squared_error, wiener_error
from simdm_exp.methods.ours.pnp._intervals import Intervals, Sites
from simdm_exp.methods.ours.pnp.admm import admm, noise_levels
from simdm_exp.methods.ours.pnp.calibration import Calibration, from_intervals
from simdm_exp.methods.ours.pnp.data_step import DataStep
from simdm_exp.methods.ours.pnp.model import GaussianProcess

GAUSSIAN_ROUNDS = 4
DIMMEST = 0.1  # of the mean rate; no reading is weighed as if its rate were lower
POOLED = 10  # readings that are taken to vouch for a rate near the ceiling
LAST_LEVEL, LEVEL_RANGE = 0.65, (0.03, 1.2)
HEADROOM = 1.3  # of white over the Gaussian model's picture, whose highlights are smoothed away


class Solution(NamedTuple):
    light: np.ndarray  # the picture
    error: float
    z: np.ndarray  # A light; for the held-out readings, as predicted without them
    predictable: bool = True


class Scoring:
    """The readings as Gaussian ones about a picture, which is counted in some `unit` of light."""

    def __init__(self, counts: Counts, model: GaussianProcess) -> None:
        self.counts, self.model = counts, model
        mean = np.average(counts.mean, weights=counts.exposures)
        rate = max(float(counts.counter.rate(mean)), 1 / counts.exposures.sum())
        self.limits = DIMMEST * rate, counts.counter.highest(POOLED * counts.exposures.max())
        seen = (counts.gain * model.row_sums.cpu().numpy()).mean()
        self.level = max(rate - counts.dark.mean(), DIMMEST * rate) / seen  # of an even scene

    def seen(self, x: Tensor, unit: float) -> np.ndarray:
        return unit * self.model.operator(x)[0].double().cpu().numpy()

    def sites(self, x: Tensor, unit: float) -> Sites:
        linearised = self.counts.linearised(self.seen(x, unit), *self.limits)
        t, weight = map(self.model.row_sums.new_tensor, linearised)
        return Sites(t / unit, (1 / (weight * unit**2)).clamp_min(self.model.least_noise))

    def under_gaussian_model(self) -> tuple[Calibration, float]:
        """With the unit in which the picture has the model's contrast, by MacKay's updates."""
        model, unit, level = self.model, self.level, self.level
        light = torch.full((1, *model.shape), level, device=model.row_sums.device)
        for index in range(GAUSSIAN_ROUNDS):
            t, variance = self.sites(light / unit, unit)
            calibration = from_intervals(
                model, Intervals(t[None], t[None], variance[None]), level / unit
            )
            light = unit * calibration.pictures
            if index < GAUSSIAN_ROUNDS - 1:
                unit *= math.sqrt(min(max(calibration.fits[0].likely_energy(), 0.05), 100))
        return calibration, unit


class ScoredStep(DataStep):
    """Linearised anew at its own last picture, so that ADMM settles on the exact likelihood."""

    def __init__(self, scoring: Scoring, calibration: Calibration, unit: float) -> None:
        super().__init__(scoring.model, calibration, 0)
        self.scoring, self.unit = scoring, unit
        self.last: tuple[Tensor, float] | None = None

    def __call__(self, v: Tensor, tau: float, ignored: Tensor | None = None) -> Tensor:
        if self.last and tau != self.last[1]:  # when it must be factorised again anyway
            self.sites = self.scoring.sites(self.last[0][None], self.unit)
        self.last = super().__call__(v, tau, ignored), tau
        return self.last[0]


def solve(
    counts: Counts,
    model: GaussianProcess,
    network: Network,
    held_out: Tensor,
    nfe: int,
    strength: float,
) -> Solution:
    """`counts` has one reading for each row of the model's operator."""
    scoring = Scoring(counts, model)
    calibration, unit = scoring.under_gaussian_model()
    fit, step = calibration.fits[0], ScoredStep(scoring, calibration, unit)
    lmmse = wiener_error(fit)
    shade = tone.from_black(HEADROOM * calibration.pictures, lmmse.wiener_mse)
    levels = noise_levels(lmmse.wiener_mse, shade.scale, nfe, LAST_LEVEL, LEVEL_RANGE)
    start = fit.picture_without(held_out)[None]
    x, z = admm([step], partial(network, tone=shade), start, levels, held_out, True, strength)
    error = squared_error(lmmse, calibration, 0, x[0], z[0], held_out)
    light, predicted = (unit * values[0].double().cpu().numpy() for values in (x, z))
    factor = counts.likeliest_factor(scoring.seen(x, unit), *scoring.limits)
    return Solution(factor * light, unit**2 * error, factor * predicted, lmmse.predictable)
