"""Whether held-out readings bear out the curve that the warped Gaussian process proposes."""

import math
from typing import NamedTuple, Self

import torch
from torch import Tensor
from torch.special import ndtr

from simdm_exp.methods.ours.pnp._intervals import Intervals
from simdm_exp.methods.ours.pnp.calibration import Calibration
from simdm_exp.methods.ours.pnp.model import GaussianProcess
from simdm_exp.methods.ours.pnp.tone import MOST_BELOW_BLACK, below_black
from simdm_exp.methods.ours.sensor import constants
from simdm_exp.methods.ours.sensor.model import SensorModel
from simdm_exp.methods.ours.sensor.rule import Gain, changed_share, gain_in_residuals
from simdm_exp.methods.ours.sensor.validation import CrossValidation
from simdm_exp.priors.base import Denoiser
from simdm_exp.tensors import interpolate

MIXED_SCALES, SPREAD_POWERS, EM_STEPS = range(-6, 9), (0.5, 1.0, 1.5), 40


def bend_columns(sensor: SensorModel, validation: CrossValidation) -> Tensor:
    """(count, m): kinks in the fitted readings, which span any small bend."""
    z = validation.fitted(sensor, without=0).readings
    knots = z.sort().values[:: -(-len(z) // constants.BEND_PIECES)][1:]
    return (z - knots[:, None]).relu()


class ChosenLink(NamedTuple):
    calibration: Calibration
    model_error: float = 0.0  # the share of the picture's detail that the other link would change


class _Hypothesis(NamedTuple):
    """One link, on one vector."""

    y: Tensor
    intervals: Intervals
    validation: CrossValidation
    sensor: SensorModel

    @classmethod
    def of(cls, model: GaussianProcess, y: Tensor, intervals: Intervals) -> Self:
        validation = CrossValidation(model, intervals.centres)
        validation.tune_noise(sensor := SensorModel.plain(model.operator))
        return cls(y, intervals, validation, sensor)

    def predicted(self, denoiser: Denoiser | None = None) -> Tensor:
        """In y's own units, in which every link is scored alike."""
        if denoiser:
            z = self.validation.with_denoiser(self.sensor, denoiser)
        else:
            z = self.validation.held_out(self.sensor, self.validation.few_folds)
        return interpolate(z, self.validation.y.sort().values, self.y.sort().values)

    def log_densities(self) -> Tensor:
        """Of the held-out y: ln q((g(y) - z) / s) + ln g'(y) - ln s, or the same over an interval.

        q is the best scale mixture of Gaussians, and s the best power of the model's own spread.
        """
        z = self.validation.held_out(self.sensor, self.validation.few_folds)
        values, index = self.y.unique(return_inverse=True)
        t = torch.zeros_like(values).index_copy_(0, index, self.validation.y)
        slope, held = torch.gradient(t, spacing=[values])[0][index], z.isfinite()
        low, high, residual = ((end - z)[held] for end in (*self.intervals[:2], self.validation.y))
        candidates = []
        for power in SPREAD_POWERS:
            spread = self.validation.spread[held] ** power
            spread = spread * (residual / spread).abs().median().clamp_min(1e-12)
            scales = spread * 2 ** z.new_tensor(MIXED_SCALES)[:, None]
            at_point = slope[held] / scales * (-((residual / scales) ** 2) / 2).exp()
            in_interval = math.sqrt(2 * math.pi) * (ndtr(high / scales) - ndtr(low / scales))
            likelihood = (
                torch.where(low == high, at_point, in_interval).nan_to_num().clamp_min(1e-300)
            )
            shares = torch.ones_like(likelihood[:, 0])
            for _ in range(EM_STEPS):
                shares = shares * (likelihood / (shares @ likelihood)).mean(1)
            candidates.append((shares @ likelihood).log())
        return max(candidates, key=lambda logs: float(logs.sum()))


def chosen_link(
    model: GaussianProcess,
    y: Tensor,
    line: Calibration,
    curve: Calibration,
    denoiser: Denoiser,
    material: float | None = constants.MATERIAL,
) -> ChosenLink:
    """The line or the curve, for the (vectors, m) readings that both were calibrated on.

    The curve must gain `material`. If that is None, the user has asked for it.
    The loser's picture counts towards the error as far as it explains the readings nearly as well.
    """
    judged = y.std(1).argsort(descending=True, stable=True)[: constants.MOST_JUDGED].tolist()
    judged = [vector for vector in judged if y[vector].min() < y[vector].max()]
    straight, bent = (
        [_Hypothesis.of(model, y[vector], link.intervals.of(vector)) for vector in judged]
        for link in (line, curve)
    )
    for pair in zip(straight, bent, strict=True):  # or the coarse choice of noise could decide
        noise = min(one.validation.noise for one in pair)
        for one in pair:
            one.validation.assume_noise(noise)
    if model.has_zero_mean_rows and _likelier(bent, straight, _lacks_light(line, denoiser)):
        return ChosenLink(curve)

    def gain(judge: Denoiser | None) -> Gain:
        spread = torch.cat([one.validation.spread for one in straight])
        ours, theirs = (
            torch.cat([one.predicted(judge) for one in link]) / spread for link in (bent, straight)
        )
        return gain_in_residuals(ours, theirs, y[judged].flatten() / spread)

    found, change = gain(None), changed_share(curve.pictures, line.pictures)
    if material is not None:
        # The trials ignore a known zero.
        if line.non_negative and not line.offset_variance and not curve.non_negative:
            material = constants.MATERIAL_IF_OVERRULING
        if not (found.is_promising(material) and (found := gain(denoiser)).suffices(material)):
            return ChosenLink(line, found.plausibility * change)
    lead = min(max(found.size / constants.MATERIAL_IF_OVERRULING, 0), 1)
    return ChosenLink(curve, (1 - lead) * change)


def _likelier(bent: list[_Hypothesis], straight: list[_Hypothesis], impossible: bool) -> bool:
    """Coefficients of a transform hardly predict each other, so their density is the score.

    It cannot serve for rows that add up light: they inherit the scene's own histogram.
    """
    ours, theirs = (torch.cat([one.log_densities() for one in link]) for link in (bent, straight))
    gain = Gain.of(ours - theirs)
    if impossible:
        return gain.size > 0
    if gain.size > constants.HEAVY_TAIL_NATS:  # so large a likelihood ratio needs no other test
        return True
    shorter = _tail_length(bent[0].validation.y) < _tail_length(straight[0].validation.y)
    return not shorter and gain.suffices(constants.MATERIAL_NATS)


def _tail_length(t: Tensor) -> float:
    sizes = (t - t.median()).abs()
    return float(sizes.square().mean().sqrt() / sizes.mean())


def _lacks_light(line: Calibration, denoiser: Denoiser) -> bool:
    """A transform's all-on reading is far the largest, and the first to saturate."""
    seen = line.mean_variance < constants.KNOWN_MEAN**2
    return bool(denoiser.offset) and seen and below_black(line.pictures) > MOST_BELOW_BLACK
