"""Whether held-out readings bear out the curve that the warped Gaussian process proposes."""

from typing import NamedTuple

import torch
from torch import Tensor

from simdm_exp.methods.ours.pnp._error import wiener_error
from simdm_exp.methods.ours.pnp.calibration import Calibration, strongest
from simdm_exp.methods.ours.pnp.model import GaussianProcess
from simdm_exp.methods.ours.sensor import constants
from simdm_exp.methods.ours.sensor.model import SensorModel
from simdm_exp.methods.ours.sensor.rule import Gain, changed_share, gain_in_residuals
from simdm_exp.methods.ours.sensor.validation import CrossValidation
from simdm_exp.methods.response import Tabulated
from simdm_exp.priors.base import Denoiser


def bend_columns(sensor: SensorModel, validation: CrossValidation) -> Tensor:
    """(count, m): kinks in the fitted readings, which span any small bend."""
    z = validation.fitted(sensor, without=0).readings
    knots = z.sort().values[:: -(-len(z) // constants.BEND_PIECES)][1:]
    return (z - knots[:, None]).relu()


class ChosenLink(NamedTuple):
    calibration: Calibration
    model_error: float = 0.0  # the share of the picture's detail that the other link would change


def chosen_link(
    model: GaussianProcess,
    y: Tensor,
    line: Calibration,
    curve: Calibration,
    denoiser: Denoiser,
    material: float = constants.MATERIAL,
    must_bend: bool = False,
) -> ChosenLink:
    """The curve if it gains `material`, or the line. Both were calibrated on (vectors, m) y."""
    plain, judged = SensorModel.plain(model.operator), strongest(y)[: constants.MOST_JUDGED]
    bent, straight = (
        [CrossValidation(model, t) for t in link.intervals.centres[judged]]
        for link in (curve, line)
    )
    for pair in zip(bent, straight, strict=True):  # or the coarse choice of noise could decide
        noise = min([one.tune_noise(plain) for one in pair])
        for one in pair:
            one.assume_noise(noise)
    spread = torch.cat([one.spread for one in straight])

    def gain(judge: Denoiser | None) -> Gain:
        def predicted(one: CrossValidation, read: Tensor) -> Tensor:
            z = one.with_denoiser(plain, judge) if judge else one.held_out(plain, one.few_folds)
            return Tabulated.through(one.y, read)(z)

        ours, theirs = (torch.cat([*map(predicted, link, y[judged])]) for link in (bent, straight))
        return gain_in_residuals(ours / spread, theirs / spread, y[judged].flatten() / spread)

    # The trials ignore a known zero.
    overrules = line.non_negative and not line.offset_variance and not curve.non_negative
    needed = constants.MATERIAL_IF_OVERRULING if overrules else material
    if (found := gain(None)).is_promising(needed) and not must_bend:
        found = gain(denoiser)
    if must_bend or found.suffices(needed):
        return ChosenLink(curve, _model_error(curve, line, 1 - found.probability(material)))
    return ChosenLink(line, _model_error(line, curve, found.probability(material)))


def _model_error(own: Calibration, rival: Calibration, probability: float) -> float:
    """If the rival is right, the picture is off by its own error and by their difference."""
    ours, theirs = (
        wiener_error(one.fits[0]).wiener_mse / float(one.pictures[0].var().clamp_min(1e-30))
        for one in (own, rival)
    )
    return probability * min(changed_share(rival.pictures, own.pictures) + max(theirs - ours, 0), 1)
