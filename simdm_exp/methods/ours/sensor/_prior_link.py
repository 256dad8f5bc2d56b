"""The link behind a transform, whose readings hardly predict each other.

The Gaussian model proposes curves. The diffusion prior's likelihood weighs them, against each
other and against the straight line.
"""

import math

import torch
import torch.nn.functional as F
from torch import Tensor

from simdm_exp.methods.ours.pnp._warped_process import WarpedProcess
from simdm_exp.methods.ours.pnp.calibration import Calibrator, strongest
from simdm_exp.methods.ours.sensor import constants
from simdm_exp.methods.ours.sensor._prior_likelihood import PriorLikelihood
from simdm_exp.methods.ours.sensor.bend import ChosenLink
from simdm_exp.methods.ours.sensor.rule import changed_share
from simdm_exp.priors.base import Denoiser
from simdm_exp.randomness import Noise


def link_by_prior(calibrator: Calibrator, denoiser: Denoiser, must_bend: bool) -> ChosenLink:
    """The curve if its odds exceed what chance gives, or else the line with its model error."""
    # The Gaussian model overlooks some bends, so only a large problem is spared on its word.
    may_spare = not (must_bend or calibrator.model.covariance.tabulated)
    if not (sensor := calibrator.bent(constants.FITTING_ROUNDS, may_spare, transform=True)):
        return ChosenLink(calibrator.line())
    log_odds = by_chance = 0.0  # too few distinct readings cannot tell
    if shows_its_link(calibrator.y):
        steps, log_odds, by_chance = _weighed(sensor, denoiser)
        sensor.hold(steps)
    curve = calibrator.finished(sensor)
    if must_bend or log_odds > by_chance:
        return ChosenLink(curve)
    line, chance = calibrator.line(), (1 + math.tanh(log_odds / 2)) / 2
    return ChosenLink(line, chance * changed_share(curve.pictures, line.pictures))


def distinct_readings(y: Tensor) -> float:
    """The perplexity of the values: their number, if all are equally frequent."""
    shares = y.unique(return_counts=True)[1] / y.numel()
    return math.exp(torch.special.entr(shares).sum())


def shows_its_link(y: Tensor) -> bool:
    """Whether the readings take enough values to tell a straight link from a dead zone."""
    return distinct_readings(y) >= constants.FEWEST_DISTINCT


def point_masses(y: Tensor) -> Tensor:
    """Which of the (m,) readings share a value that is far more frequent than its neighbours.

    No smooth link gives such a value a density, so any curve that is steep there would win.
    """
    _, index, counts = y.unique(return_inverse=True, return_counts=True)
    padded = F.pad(counts, (1, 1))
    return (counts > constants.POINT_MASS * (padded[:-2] + padded[2:]))[index]


def _weighed(sensor: WarpedProcess, denoiser: Denoiser) -> tuple[Tensor, float, float]:
    """The steps of the mean curve, the log odds of a bend, and those that chance seldom exceeds.

    By importance sampling: curve k, drawn with the share q_k, has the weight
    w_k = q_k (p(y | g_k) / p(y | line))^tempering. The odds are the sum of the weights.
    """
    drawn, shares = sensor.drawn_curves(constants.CURVES_DRAWN, constants.PROPOSAL_TEMPERING)
    steps = torch.cat([sensor.link.t.diff()[None], drawn])
    own = constants.OWN_SHARE
    shares = torch.cat([shares.new_tensor([own]), (1 - own) * shares])
    gains, readings = _gains_over_line(sensor, steps, denoiser)
    weights = shares.log() + constants.PRIOR_TEMPERING * gains
    by_chance = constants.CHANCE_NATS + constants.CHANCE_NATS_EACH * readings
    mean = (weights.softmax(0) @ steps.log()).exp()
    return mean, float(weights.logsumexp(0)), constants.PRIOR_TEMPERING * by_chance


def _gains_over_line(
    sensor: WarpedProcess, steps: Tensor, denoiser: Denoiser
) -> tuple[Tensor, float]:
    """ln p(y | g) - ln p(y | line) for (curves, steps), and how many readings were scored."""
    zero = steps.new_zeros(())
    links = [sensor.link.reshaped(rises, zero) for rises in (sensor.link.y.diff(), *steps)]
    gains, readings = steps.new_zeros(len(steps)), 0.0
    for vector in strongest(sensor.y)[: constants.MOST_JUDGED]:
        low, high = (end[vector] for end in sensor.ends)
        # A tied reading is spread over its interval, or stretching the ties would raise p for free.
        spread = low + (high - low) * Noise([1], low.device).uniform(len(low))[0]
        used = spread.isfinite() & ~point_masses(sensor.readings[vector])
        y = spread.where(used, sensor.y[vector])
        likelihood = PriorLikelihood(sensor.model, denoiser, used)
        t = torch.stack([link(y) for link in links])
        # With the line's noise for both, saturation would pass for noise.
        of_line, of_curves = map(likelihood.likeliest_noise, t[:2])
        noise = t.new_tensor([of_line] + [of_curves] * len(steps))
        scores = likelihood(t, torch.stack([link.slope(y) for link in links]), noise)
        if scores[:2].isfinite().all():
            gains += scores[1:] - scores[0]
            readings += float(likelihood.counts.sum())
    return gains, readings
