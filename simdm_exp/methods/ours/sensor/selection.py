"""From the simplest sensor on, each part proposes a change, and the rule decides."""

from collections.abc import Callable, Iterator, Sequence
from functools import cache
from typing import Literal, NamedTuple

import torch
from torch import Tensor

from simdm_exp.methods.ours.sensor._outliers import reject_outliers, stand_apart
from simdm_exp.methods.ours.sensor.bend import bend_columns
from simdm_exp.methods.ours.sensor.cell_gains import cell_gains
from simdm_exp.methods.ours.sensor.constants import FOLDS, MATERIAL, MATERIAL_IF_FLEXIBLE, PASSES
from simdm_exp.methods.ours.sensor.drift import drift, drift_columns
from simdm_exp.methods.ours.sensor.lag import lag, lag_columns
from simdm_exp.methods.ours.sensor.model import SensorModel
from simdm_exp.methods.ours.sensor.rule import (
    Gain,
    changed_share,
    gain_in_residuals,
    residual_gains,
)
from simdm_exp.methods.ours.sensor.validation import CrossValidation
from simdm_exp.priors.base import Denoiser

Columns = Callable[[SensorModel, CrossValidation], Tensor]


class Part(NamedTuple):
    # Models that extend the present one, the most modest first.
    propose: Callable[[SensorModel, CrossValidation], Iterator[SensorModel]]
    # (count, m), which span its effect to first order. They spare a large problem its trial.
    columns: Columns | None = None
    sharpens: bool = False  # it could stand in for a picture's edges, so the denoiser must agree


OUTLIERS, CELLS = Part(reject_outliers), Part(cell_gains, sharpens=True)
Fault = Literal["outliers", "drift", "lag", "cells"]
FAULTS: dict[Fault, Part] = {
    "outliers": OUTLIERS,
    "drift": Part(drift, drift_columns),
    "lag": Part(lag, lag_columns),
    "cells": CELLS,
}
PARTS = tuple(FAULTS.values())


class Candidate(NamedTuple):
    sensor: SensorModel
    predicted: Tensor  # (m,): each reading, from the others
    link: Callable[[Tensor], Tensor]
    model_error: float = 0.0  # the share of the picture's detail that rejected models would change


def is_better(challenger: Candidate, incumbent: Candidate, y: Tensor, spread: Tensor) -> bool:
    """By the absolute residuals of all readings, each over the `spread` of its row.

    Those that are set aside must lose nothing material: if they predicted each other, they are
    the picture's own, such as strokes of text. So are they if the rest are only noise, as beside
    the one coefficient of a grating.
    """
    ours, theirs, y = challenger.predicted / spread, incumbent.predicted / spread, y / spread
    aside, before = challenger.sensor.aside, incumbent.sensor.aside
    dropped = aside & ~before
    loss = -residual_gains(ours, theirs, y)[dropped].sum()
    if loss > MATERIAL * (y - ours)[dropped].abs().sum():
        return False
    if dropped.any() and not _hold_a_picture(ours[~aside], y[~aside], spread[~aside]):
        return False
    if gain_in_residuals(ours, theirs, y, ~(aside | before)).suffices():
        return True
    # Under another link, they might not stand apart.
    comparable = challenger.link is incumbent.link and bool(dropped.any())
    return comparable and stand_apart(dropped[~before], y[~before], ours[~before])


def _hold_a_picture(predicted: Tensor, y: Tensor, spread: Tensor) -> bool:
    """Whether readings, given over their `spread`, are predicted better than by their median."""
    return gain_in_residuals(predicted, (y * spread).median() / spread, y).suffices(0)


def select(
    validation: CrossValidation,
    denoiser: Denoiser,
    parts: Sequence[Part] = PARTS,
    link: Callable[[Tensor], Tensor] = lambda t: t,
) -> Candidate:
    """`link` takes the validation's readings back to those that the sensor gave."""
    sensor, y = SensorModel.plain(validation.model.operator), link(validation.y)
    model_errors = [0.0]

    def candidate(proposed: SensorModel, folds: range = range(FOLDS)) -> Candidate:
        return Candidate(proposed, link(validation.held_out(proposed, folds)), link)

    def suffices(proposed: SensorModel, sharpens: bool) -> bool:
        # Outliers lie in every fold. Any other change shows as well in a few.
        folds = validation.few_folds if proposed.aside is sensor.aside else range(FOLDS)
        ours, theirs = (candidate(model, folds) for model in (proposed, sensor))
        if not sharpens:
            return is_better(ours, theirs, y, validation.spread)

        def is_material(*predictions: Tensor) -> bool:
            ours, theirs, read = (part / validation.spread for part in (*predictions, y))
            gain = gain_in_residuals(ours, theirs, read, ~sensor.aside)
            return gain.suffices(MATERIAL_IF_FLEXIBLE)

        return is_material(ours.predicted, theirs.predicted) and is_material(
            *(link(validation.with_denoiser(model, denoiser)) for model in (proposed, sensor))
        )

    for _ in range(PASSES):
        validation.tune_noise(before := sensor)
        for part in parts:
            if part.columns and not is_promising(sensor, validation, part.columns):
                continue
            for proposed in part.propose(sensor, validation):
                if suffices(proposed, part.sharpens):
                    sensor, model_errors = proposed, [0.0]
                elif not part.sharpens:
                    model_errors.append(_model_error(proposed, sensor, validation))
        if sensor is before:
            break
    return candidate(sensor)._replace(model_error=max(model_errors))


def _model_error(rejected: SensorModel, sensor: SensorModel, validation: CrossValidation) -> float:
    """The share of the picture that a rejected model would change, times its probability."""
    spread, folds = validation.spread, validation.few_folds
    ours, theirs = (validation.held_out(model, folds) / spread for model in (rejected, sensor))
    gain = gain_in_residuals(ours, theirs, validation.y / spread, ~(rejected.aside | sensor.aside))
    if gain.size <= 0 or gain.suffices():  # nothing speaks for it, or other grounds refuted it
        return 0.0
    other, own = (validation.fitted(model).pictures for model in (rejected, sensor))
    return gain.probability() * changed_share(other, own)


def is_promising(
    sensor: SensorModel, validation: CrossValidation, columns: Columns, material: float = MATERIAL
) -> bool:
    """Whether a part, linearised, promises a material gain. A small problem gives each a trial."""
    if validation.model.covariance.tabulated:
        return True
    y, spread = validation.y, validation.spread
    plain = validation.with_columns(sensor, _spanning(())) / spread

    def gain(*spans: Columns) -> Gain:
        richer = validation.with_columns(sensor, _spanning(spans)) / spread
        return gain_in_residuals(richer, plain, y / spread, ~sensor.aside)

    # Most sensors have no fault, and one solve with the columns of all parts shows it.
    together = gain(bend_columns, *(part.columns for part in PARTS if part.columns))
    return together.is_promising(material) and gain(columns).is_promising(material)


@cache
def _spanning(spans: tuple[Columns, ...]) -> Columns:
    """With the fitted readings themselves, or any column would gain by undoing their shrinkage."""

    def columns(sensor: SensorModel, validation: CrossValidation) -> Tensor:
        fitted = validation.fitted(sensor, without=0).readings[None]
        return torch.cat([fitted, *(span(sensor, validation) for span in spans)])

    return columns
