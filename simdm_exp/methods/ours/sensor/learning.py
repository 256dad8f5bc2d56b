"""Learning a sensor from its readings: its faults, and then its link, zero and noise."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

from torch import Tensor

from simdm_exp.methods.ours.pnp._warped_process import LinkKind
from simdm_exp.methods.ours.pnp.calibration import Calibration, Calibrator
from simdm_exp.methods.ours.pnp.model import GaussianProcess
from simdm_exp.methods.ours.sensor._outliers import are_outliers
from simdm_exp.methods.ours.sensor._prior_likelihood import is_transform
from simdm_exp.methods.ours.sensor._prior_link import link_by_prior, shows_its_link
from simdm_exp.methods.ours.sensor.bend import bend_columns, chosen_link
from simdm_exp.methods.ours.sensor.constants import FEWEST_LEVELS, MATERIAL, MATERIAL_IF_OVERRULING
from simdm_exp.methods.ours.sensor.model import SensorModel
from simdm_exp.methods.ours.sensor.rule import gain_in_residuals
from simdm_exp.methods.ours.sensor.selection import (
    CELLS,
    OUTLIERS,
    PARTS,
    Candidate,
    Part,
    is_better,
    is_promising,
    select,
)
from simdm_exp.methods.ours.sensor.validation import CrossValidation
from simdm_exp.methods.response import Response, Tabulated
from simdm_exp.priors.base import Denoiser
from simdm_exp.sensing.instruments.combinations import Selected


class Learned(NamedTuple):
    """All but `sensor` are of the readings that it keeps."""

    sensor: SensorModel
    model: GaussianProcess
    y: Tensor  # (vectors, kept): with the faults taken out
    calibration: Calibration
    model_error: float = 0.0  # as a `Candidate`'s

    def with_model_error(self, model_error: float) -> Self:
        return self._replace(model_error=max(self.model_error, model_error))


@dataclass(frozen=True)
class SensorLearner:
    model: GaussianProcess
    judge: Denoiser  # its offset says where black is
    link: LinkKind = "auto"
    dark: float | None = None
    response: Response | None = None  # a named link, which the readings have been through already
    parts: Sequence[Part] = PARTS  # the faults to look for

    @property
    def _material(self) -> float:
        """The gain at which a curve is believed. It is more against a law, or if imposed."""
        return MATERIAL if self.link == "auto" else MATERIAL_IF_OVERRULING

    def without_faults(self, y: Tensor) -> Learned:
        """For (vectors, m) readings, which rise with A x and are not all equal."""
        return self._calibrated(SensorModel.plain(self.model.operator), y, self.link)

    def with_faults(self, y: Tensor) -> Learned:
        """As `without_faults`, after a search for faults under the line and under the curve.

        A curve's steep end looks like outliers, and its middle can look like a drift.
        """
        if len(y) > 1 or len(y.unique()) < FEWEST_LEVELS:
            return self.without_faults(y)
        dark, light = self.dark or 0, y[0] - (self.dark or 0)
        line = select(straight := CrossValidation(self.model, light), self.judge, self.parts)
        link = self.link if self._may_bend(line.sensor, straight) else "linear"

        def as_line() -> Learned:
            corrected = straight.corrected(line.sensor)[None] + dark
            return self._calibrated(line.sensor, corrected, link).with_model_error(line.model_error)

        if link == "linear":
            return as_line()
        if not (rival := self.without_faults(y)).calibration.is_bent:
            return as_line() if line.sensor.findings else rival.with_model_error(line.model_error)
        bent = CrossValidation(self.model, rival.calibration.intervals.centres[0])
        table = Tabulated.through(bent.y, light)
        curve = select(bent, self.judge, [p for p in self.parts if p in (OUTLIERS, CELLS)], table)
        if line.sensor.findings and _line_wins(line, curve, straight, bent):
            return as_line()
        if not curve.sensor.findings:
            return rival
        if curve.sensor.effects is not None:
            y = table(bent.corrected(curve.sensor))[None] + dark
        return self._calibrated(curve.sensor, y, None).with_model_error(rival.model_error)

    def _may_bend(self, sensor: SensorModel, straight: CrossValidation) -> bool:
        if self.link not in ("auto", "presumed") or is_transform(self.model):
            return True
        if sensor.findings.keys() - {"set_aside"}:  # other faults could have taken a bend's place
            sensor = replace(SensorModel.plain(self.model.operator), aside=sensor.aside)
        return is_promising(sensor, straight, bend_columns, self._material)

    def _calibrated(self, sensor: SensorModel, y: Tensor, link: LinkKind | None) -> Learned:
        """`link` is None for a curve that has been through its trial."""
        model, must_bend = self.model, link in ("monotone", None)
        if sensor.aside.any() or sensor.operator is not model.operator:
            kept = (~sensor.aside).nonzero()[:, 0]
            model, y = GaussianProcess(Selected(sensor.operator, kept), model.shape), y[:, kept]
        calibrator = Calibrator(model, y, self.judge.offset, self.dark, self.response)
        if (link != "linear" or not shows_its_link(y)) and is_transform(model):
            return Learned(sensor, model, y, *link_by_prior(calibrator, self.judge, must_bend))
        curve = None if link == "linear" else calibrator.curve(if_promising=not must_bend)
        if curve is None or link is None:
            return Learned(sensor, model, y, curve or calibrator.line())
        line, material = calibrator.line(), self._material
        chosen = chosen_link(model, y, line, curve, self.judge, material, must_bend)
        return Learned(sensor, model, y, *chosen)


def _line_wins(
    line: Candidate, curve: Candidate, straight: CrossValidation, bent: CrossValidation
) -> bool:
    if is_better(curve, line, straight.y, straight.spread):
        return False
    y, ours, theirs = (v / straight.spread for v in (straight.y, line.predicted, curve.predicted))
    inliers = ~(line.sensor.aside | curve.sensor.aside)
    if gain_in_residuals(ours, theirs, y, inliers).size > MATERIAL:
        return True
    # A curve can squash outliers until they do little harm, but it cannot make them fit.
    return line.sensor.findings.keys() == {"set_aside"} and are_outliers(line.sensor.aside, bent)
