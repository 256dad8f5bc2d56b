"""Learning a sensor's link, zero and noise from the Gaussian model, before any network runs."""

import math
from typing import NamedTuple, Self

import torch
from torch import Tensor

from simdm_exp.methods.ours.pnp._intervals import Intervals, intervals_of_ties
from simdm_exp.methods.ours.pnp._warped_process import LinkKind, WarpedProcess
from simdm_exp.methods.ours.pnp.model import GaussianProcess
from simdm_exp.methods.ours.pnp.tone import below_black, extremes
from simdm_exp.methods.ours.pnp.wiener_fit import LEAST_ENERGY, WienerFit
from simdm_exp.methods.response import Response

STRAIGHT_ROUNDS, BENT_ROUNDS, EXTRA_ROUNDS = 3, 5, 4  # extra: for intervals, or several vectors
WIDE_SHARE_PER_ROUND = 0.04  # of the readings, in intervals that are wider than their prediction
FLOOR_TOLERANCE = 0.05  # more light below black means a wrong mean, which clipping would worsen
UNSEEN_MEAN = 0.2  # a deviation, in pixels that span 2
FEWEST_FOR_A_CURVE = 4  # distinct values
LEAST_ADVANTAGE = 0.01  # of a curve over the line, in log-likelihood per reading, to go on with it
MOST_VECTORS = 32  # that one link is learned from


class Calibration(NamedTuple):
    """Of one sensor, for all its vectors. Units are those of A x, for x in the prior's range."""

    intervals: Intervals  # (vectors, m)
    fits: list[WienerFit]
    pictures: Tensor  # the Wiener estimates
    non_negative: bool  # whether 0 is known to be black
    offset_variance: float = 0.0  # the variance of an offset common to all readings
    mean_variance: float = 0.0  # the variance of a picture's mean
    link_error: float = 0.0  # the variance per pixel that uncertainty about the link adds
    levels: float = math.inf  # how many distinct values the sensor gave

    @property
    def is_bent(self) -> bool:
        return self.link_error > 0

    def with_noise_of_at_least(self, variance: float) -> Self:
        """The fits are changed in place."""
        for fit in self.fits:
            fit.sites = fit.sites._replace(variance=fit.sites.variance.clamp_min(variance))
        return self._replace(
            intervals=self.intervals._replace(noise=self.intervals.noise.clamp_min(variance))
        )


def from_intervals(model: GaussianProcess, intervals: Intervals, offset: float) -> Calibration:
    """For intervals in the units of A x. Among several vectors, each has its own contrast."""
    fits, unmoved = [WienerFit(model, offset) for _ in intervals.low], intervals.low.new_ones(1)
    for vector, fit in enumerate(fits):
        for _ in range(STRAIGHT_ROUNDS + EXTRA_ROUNDS):
            fit.update_sites(intervals.of(vector), intervals.low[:0])
            fit.update_cavities(unmoved)
            if len(fits) > 1:
                fit.energy = max(fit.likely_energy(), LEAST_ENERGY)
            elif not fit.coarse:
                break
    pictures = torch.cat([fit.pictures(unmoved[None]) for fit in fits]) + offset
    return Calibration(intervals, fits, pictures, non_negative=offset > 0)


class Calibrator:
    """Proposes links for (vectors, m) readings of one sensor, which are not all equal.

    `response` is a named link that the readings have been through. It shapes their noise.
    """

    def __init__(
        self,
        model: GaussianProcess,
        y: Tensor,
        offset: float,
        dark: float | None,
        response: Response | None = None,
    ) -> None:
        steepness = None if response is None else response.steepness(y)
        unit = float(y.abs().max())
        self.model, self.y, dark = model, y / unit, None if dark is None else dark / unit
        low, high = self.ends = intervals_of_ties(self.y)
        chosen = _representatives(self.y)
        sensor = WarpedProcess(model, self.y[chosen], (low[chosen], high[chosen]), offset, dark)
        if steepness is not None:
            sensor.noise.follow(self.y, steepness)
        for index in range(STRAIGHT_ROUNDS + EXTRA_ROUNDS):
            sensor.refit("linear")
            wide = float((sensor.fits[0].widening < 0.5).float().mean())
            if len(y) == 1 and index + 1 >= STRAIGHT_ROUNDS + wide // WIDE_SHARE_PER_ROUND:
                break
        self._straight = sensor

    def line(self) -> Calibration:
        return self.finished(self._straight.copy())

    def curve(self, if_promising: bool = False) -> Calibration | None:
        """None if there is none to propose."""
        sensor = self.bent(BENT_ROUNDS, if_promising)
        return self.finished(sensor) if sensor else None

    def bent(
        self, rounds: int, if_promising: bool, transform: bool = False
    ) -> WarpedProcess | None:
        """The unfinished fit of a curve. A `transform` widens its family and restarts the noise."""
        if (sensor := self._straight.copy()).levels < FEWEST_FOR_A_CURVE:
            return None
        if transform:
            sensor.logarithmic = True
            sensor.forget_noise()
        for _ in range(rounds):
            sensor.refit("monotone")
            if if_promising and sensor.advantage < LEAST_ADVANTAGE:
                return None
        return sensor

    def finished(self, sensor: WarpedProcess) -> Calibration:
        """The calibration of all vectors, once the sensor's zero is settled."""
        model, offset, dark = sensor.model, sensor.offset, sensor.dark
        kind: LinkKind = "monotone" if sensor.is_bent else "linear"
        if offset and dark is None and sensor.zero_could_be_dark():
            sensor.dark = 0.0
            sensor.refit(kind)
        if dark is not None and not sensor.pinned and sensor.variances()[1] > UNSEEN_MEAN**2:
            sensor.reach = math.inf  # a rough zero is better than none
            sensor.refit(kind)

        intervals, fits = sensor.intervals(self.y, self.ends), sensor.fits
        pictures, variances = sensor.pictures(), sensor.variances()
        offset_variance, mean_variance, _ = variances
        if len(fits) < len(self.y):
            _, fits, pictures, *_ = from_intervals(model, intervals, offset)
        darkest, brightest = extremes(pictures, 0.01)
        seen = not offset_variance or mean_variance < (0.05 * (brightest - darkest)) ** 2
        # Whatever a flawed A makes the Wiener estimate say, light that was read was not negative.
        t = intervals.centres
        lit = not offset_variance and model.may_read_darkness and t.min() > -0.1 * t.max()
        non_negative = bool(offset and (lit or (seen and below_black(pictures) < FLOOR_TOLERANCE)))
        return Calibration(intervals, fits, pictures, non_negative, *variances, sensor.levels)


def strongest(y: Tensor) -> Tensor:
    """The numbers of the vectors, by falling spread. A constant one teaches nothing."""
    ranked = y.std(1).argsort(descending=True, stable=True)
    return ranked[: max(1, int((y.amin(1) < y.amax(1)).sum()))]


def _representatives(y: Tensor) -> Tensor:
    """Vectors of every strength, and those that hold the extremes, in their own order."""
    ranked = strongest(y)
    spaced = ranked[:: -(-len(ranked) // MOST_VECTORS)].tolist()
    ends = [int(ranked[y[ranked].amin(1).argmin()]), int(ranked[y[ranked].amax(1).argmax()])]
    return ranked.new_tensor(sorted({*spaced, *ends}))
