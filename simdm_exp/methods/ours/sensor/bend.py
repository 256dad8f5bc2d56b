"""Whether held-out readings bear out the curve that the warped Gaussian process proposes."""

from typing import NamedTuple, Self

import torch
from torch import Tensor

from simdm_exp.methods.ours.pnp.calibration import Calibration
from simdm_exp.methods.ours.pnp.cells import Cells
from simdm_exp.methods.ours.pnp.model import ReadingModel
from simdm_exp.methods.ours.sensor import constants
from simdm_exp.methods.ours.sensor.model import SensorModel
from simdm_exp.methods.ours.sensor.rule import Gain, gain_in_misses
from simdm_exp.methods.ours.sensor.validation import CrossValidation
from simdm_exp.priors.base import Denoiser
from simdm_exp.tensors import interpolate


def bend_columns(sensor: SensorModel, validation: CrossValidation) -> Tensor:
    """(count, m): kinks in the fitted readings, which span any small bend."""
    z = validation.fitted(sensor, without=0).readings
    knots = z.sort().values[:: -(-len(z) // constants.BEND_PIECES)][1:]
    return (z - knots[:, None]).relu()


class _Hypothesis(NamedTuple):
    """One link, on one vector."""

    y: Tensor
    validation: CrossValidation
    sensor: SensorModel

    @classmethod
    def of(cls, model: ReadingModel, y: Tensor, cells: Cells) -> Self:
        validation = CrossValidation(model, cells.centres)
        validation.tune_noise(sensor := SensorModel.plain(model.operator))
        return cls(y, validation, sensor)

    def predicted(self, denoiser: Denoiser | None = None) -> Tensor:
        """In y's own units, in which every link is scored alike."""
        if denoiser:
            z = self.validation.with_denoiser(self.sensor, denoiser)
        else:
            z = self.validation.held_out(self.sensor, self.validation.few_folds)
        return interpolate(z, self.validation.y.sort().values, self.y.sort().values)


def curve_earns(
    model: ReadingModel, y: Tensor, line: Calibration, curve: Calibration, denoiser: Denoiser
) -> bool:
    """For the (vectors, m) readings that both were calibrated on."""
    judged = y.std(1).argsort(descending=True, stable=True)[: constants.MOST_JUDGED].tolist()
    judged = [vector for vector in judged if y[vector].min() < y[vector].max()]
    straight, bent = (
        [_Hypothesis.of(model, y[vector], link.cells.of(vector)) for vector in judged]
        for link in (line, curve)
    )

    def gain(judge: Denoiser | None) -> Gain:
        spread = torch.cat([one.validation.spread for one in straight])
        ours, theirs = (
            torch.cat([one.predicted(judge) for one in link]) / spread for link in (bent, straight)
        )
        return gain_in_misses(ours, theirs, y[judged].flatten() / spread)

    loses_black = line.floor and not line.slack and not curve.floor
    material = constants.WORTH_OF_BLACK if loses_black else constants.MATERIAL
    return gain(None).earns(constants.PROMISING) and gain(denoiser).earns(material)
