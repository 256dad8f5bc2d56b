"""SIM-PnP, this project's method for any linear operator and an unknown increasing link.

Held-out readings choose a model of the sensor (`sensor/`), whose link a warped Gaussian process
proposes (Snelson, Rasmussen and Ghahramani, 2004). Plug-and-play ADMM (Venkatakrishnan, Bouman and
Wohlberg, 2013) then brings in the denoiser. docs/sim-pnp.md has the steps.
"""

import math
from dataclasses import replace
from statistics import fmean
from typing import Annotated

import numpy as np
import torch
from pydantic import Field
from torch import Tensor

from simdm_exp.methods.base import Method, Problem, SideInformation, Work
from simdm_exp.methods.batches import joined, split
from simdm_exp.methods.intervals import require_increasing
from simdm_exp.methods.ours.pnp import tone
from simdm_exp.methods.ours.pnp._error import squared_error, wiener_error
from simdm_exp.methods.ours.pnp._warped_process import LinkKind
from simdm_exp.methods.ours.pnp.admm import admm, noise_levels
from simdm_exp.methods.ours.pnp.calibration import Calibration
from simdm_exp.methods.ours.pnp.data_step import DataStep
from simdm_exp.methods.ours.pnp.model import GaussianProcess, model_of
from simdm_exp.methods.ours.pnp.result import PnpResult, in_units, nothing_seen
from simdm_exp.methods.ours.pnp.told import told
from simdm_exp.methods.ours.sensor._findings import described, reported
from simdm_exp.methods.ours.sensor._storable import storable
from simdm_exp.methods.ours.sensor.learning import SensorLearner
from simdm_exp.methods.ours.sensor.model import SensorModel
from simdm_exp.methods.ours.sensor.selection import FAULTS, Fault
from simdm_exp.priors.base import Denoiser
from simdm_exp.priors.relay import stand_in_for
from simdm_exp.sensing.links import Link
from simdm_exp.settings import Count, Positive, Shape

HELD_OUT_SHARE = 0.1
LAST_LEVEL = 0.32, (0.03, 0.6)  # the factor and the limits of `noise_levels`
LAMP_OVER_WHITE = 2.0


class SimPnp(Method):
    calibrates = True
    shown_by_weights = ("relay",)

    nfe: Annotated[Count, Field(ge=2)] = 24
    link: LinkKind = "auto"
    dark: Annotated[float, Field(allow_inf_nan=False)] | None = None  # y for A x = 0
    same_sensor: bool = False  # all images of a batch share one link and gain
    knows_link: bool = False  # a yardstick: it is told the link, the noise and the norm
    faults: bool | tuple[Fault, ...] = True  # all, none or these are looked for
    strength: Positive = 1.0  # above 1 it trusts the prior more, below 1 the readings
    relay: bool = False  # the compact prior takes all but the last levels off any other
    relay_nfe: Count = 6  # those last levels

    @property
    def needs(self) -> frozenset[SideInformation]:
        return frozenset(["link", "norm"] if self.knows_link else [])

    @property
    def finishing_nfe(self) -> int | None:
        return min(self.relay_nfe, self.nfe) if self.relay else None

    def title(self, link: Link | None = None) -> str:
        return "SIM-PnP, told the link (ours)" if self.knows_link else "SIM-PnP (ours)"

    def planned_work(self, shape: Shape, m: int) -> Work:
        return Work(self.nfe, products=12 * self.nfe)

    def check(self, link: Link | None, shape: Shape) -> None:
        super().check(link, shape)
        if link is not None:
            require_increasing(link, self.title())

    @property
    def shares_sensor(self) -> bool:
        return self.same_sensor

    @torch.no_grad()
    def solve(self, problem: Problem, prior: Denoiser) -> PnpResult:
        model = model_of(problem.operator, problem.shape)
        sensors = [problem] if self.same_sensor and not self.knows_link else split(problem, 1)
        parts = [self._solve_sensor(model, part, prior) for part in sensors]
        result = PnpResult(*map(torch.cat, zip(*parts, strict=True)))
        result.know(**vars(joined(parts)))
        return result

    def _solve_sensor(self, model: GaussianProcess, problem: Problem, prior: Denoiser) -> PnpResult:
        """The pictures of vectors that share a sensor."""
        plain = SensorModel.plain(problem.operator)
        if self.knows_link:
            result = self.recover(model, told(model, problem, prior.offset), problem, prior)
            return reported(result, result.images, problem, plain)
        if problem.y.min() == problem.y.max():
            result = nothing_seen(problem, prior.offset)
            return reported(result, torch.zeros_like(result.images), problem, plain)
        judge = stand_in_for(prior, problem.shape, problem.device) or prior
        named = self.faults if isinstance(self.faults, tuple) else FAULTS
        parts = [part for name, part in FAULTS.items() if name in named]
        learner = SensorLearner(model, judge, self.link, self.dark, problem.response, parts)
        learn = learner.with_faults if self.faults else learner.without_faults
        sensor, model, y, calibration, _ = learned = learn(problem.y.double())
        kept = replace(problem, operator=model.operator, y=y)
        result = self.recover(model, calibration, kept, prior)
        stored = storable(learned, problem, self.dark)
        light = curve.inverse(y) if (curve := stored.curve) else y - (self.dark or 0)
        sensor = described(sensor, calibration, result.z, problem.response)
        return reported(result, in_units(result, light, model), problem, sensor, stored)

    def recover(
        self, model: GaussianProcess, calibration: Calibration, problem: Problem, prior: Denoiser
    ) -> PnpResult:
        """The second half, for a sensor that is calibrated."""
        fits, offset, count = calibration.fits, prior.offset, len(problem.y)
        known = tone.Normalisation(offset, 1.0) if self.knows_link else None
        lmmses = [wiener_error(fit, problem.margin) for fit in fits]
        wiener_mse, start = fmean(lmmse.wiener_mse for lmmse in lmmses), calibration.pictures
        if (lamps := _lamps_from(model, calibration, start)) < math.inf:
            guess = tone.Normalisation(lamps / 2, lamps / 2)
        elif calibration.non_negative:
            guess = tone.from_black(start, wiener_mse)
        else:
            guess = tone.full_range(start)
        centre, scale = known or guess
        calibration = calibration.with_noise_of_at_least(model.least_noise * scale**2)
        batches = split(problem, at_once := prior.batch_size(problem.shape))
        levels = noise_levels(wiener_mse, scale, self.nfe, *LAST_LEVEL)
        stand_in = stand_in_for(prior, problem.shape, problem.device) if self.relay else None

        def denoise(x: Tensor, s: float) -> Tensor:
            net = stand_in if stand_in and s not in levels[-self.relay_nfe :] else prior
            usual = x.clamp(max=lamps)
            parts = zip(batches, ((usual - centre) / scale + offset).split(at_once), strict=True)
            clean = [batch.denoiser(net)(part, batch.full(s / scale)) for batch, part in parts]
            return centre + scale * (torch.cat(clean) - offset) + (x - usual)

        held_out = _held_out(problem)
        x, z = admm(
            [DataStep(model, calibration, index) for index in range(count)],
            denoise,
            torch.stack([fit.picture_without(held_out) for fit in fits]),
            levels,
            held_out,
            calibration.non_negative,
            self.strength,
        )
        errors = [
            squared_error(lmmse, calibration, index, x[index], z[index], held_out, problem.margin)
            for index, lmmse in enumerate(lmmses)
        ]
        seen = calibration.mean_variance < (tone.BRIGHTNESS_SPREAD * scale) ** 2
        # Light counts as negative only beyond the uncertainty of the picture's mean.
        raised = x + 2 * calibration.mean_variance**0.5
        below_black = tone.below_black(raised) if seen and offset else 0.0
        anchored = calibration.non_negative or not offset
        shown = known or tone.best_guess(
            x, offset, calibration.mean_variance if anchored else math.inf
        )
        result = PnpResult(
            (x - shown.centre) / shown.scale + offset,
            x.new_tensor(errors) / shown.scale**2,
            z,
            calibration.intervals.centres,
            held_out.expand(count, -1),
            held_out.new_tensor([lmmse.predictable for lmmse in lmmses]),
            problem.full(seen, torch.bool),
            problem.full(below_black),
        )
        result.know(values=x)
        return result


def _lamps_from(model: GaussianProcess, calibration: Calibration, pictures: Tensor) -> float:
    """Behind a photograph's clipped pixels lie lights that no denoiser has seen.

    What exceeds this level passes it by, and so does not set the scale of all else.
    """
    intervals = calibration.intervals
    if not (model.is_small_blur and calibration.non_negative and intervals.high.isinf().any()):
        return math.inf
    level = LAMP_OVER_WHITE * float(intervals.low.max() / model.row_sums.max())
    return level if tone.extremes(pictures)[1] > level > 0 else math.inf


def _held_out(problem: Problem) -> Tensor:
    """The same rows on every device."""
    m = problem.operator.m
    order = np.random.default_rng(problem.seeds[0]).permutation(m)
    return torch.from_numpy(order < math.ceil(HELD_OUT_SHARE * m)).to(problem.device)
