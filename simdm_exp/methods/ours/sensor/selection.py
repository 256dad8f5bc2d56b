"""The one rule: a part is adopted if held-out readings show a significant and material gain."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from torch import Tensor

from simdm_exp.methods.ours.pnp.calibration import calibrate
from simdm_exp.methods.ours.pnp.model import ReadingModel
from simdm_exp.methods.ours.pnp.sensor import LinkKind
from simdm_exp.methods.ours.sensor.constants import FEWEST_LEVELS, MATERIAL, PASSES, SIGNIFICANT
from simdm_exp.methods.ours.sensor.drift import drift
from simdm_exp.methods.ours.sensor.lag import lag
from simdm_exp.methods.ours.sensor.model import SensorModel
from simdm_exp.methods.ours.sensor.validation import CrossValidation
from simdm_exp.methods.ours.sensor.wild import are_wild, wild_readings

# A part proposes models that extend the present one, the most modest first.
Part = Callable[[SensorModel, CrossValidation], Iterator[SensorModel]]
PARTS: tuple[Part, ...] = (wild_readings, drift, lag)


class Candidate(NamedTuple):
    sensor: SensorModel
    predicted: Tensor  # (m,): each reading, from the others


def is_better(challenger: Candidate, incumbent: Candidate, y: Tensor) -> bool:
    """By the absolute misses of all readings, in y's own units.

    Those that are set aside must lose nothing material: if they predicted each other, they are
    the picture's own, such as strokes of text.
    """
    ours, theirs = challenger.predicted, incumbent.predicted
    # Beyond both predictions y adds the same to each miss, and a vast one would round them away.
    near = y.clamp(ours.minimum(theirs), ours.maximum(theirs))
    gains = (near - theirs).abs() - (near - ours).abs()
    remaining = (y - ours)[~(challenger.sensor.aside | incumbent.sensor.aside)].abs().mean()
    # A sign-flip test. Ranks would drown a local gain, and the gains themselves a lopsided one.
    sizes = gains.abs().sqrt()
    z = (gains.sign() * sizes).sum() / sizes.norm()
    dropped = challenger.sensor.aside & ~incumbent.sensor.aside
    harmless = -gains[dropped].sum() <= MATERIAL * (y - ours)[dropped].abs().sum()
    return bool(z > SIGNIFICANT and gains.mean() > MATERIAL * remaining and harmless)


def select(model: ReadingModel, y: Tensor, parts: Sequence[Part] = PARTS) -> Candidate:
    """From the plainest sensor on, for (m,) readings that are straight in A x."""
    validation, sensor = CrossValidation(model, y), SensorModel.plain(model.operator)

    def candidate(proposed: SensorModel) -> Candidate:
        return Candidate(proposed, validation.held_out(proposed))

    for _ in range(PASSES):
        validation.tune_noise(before := sensor)
        for part in parts:
            for proposed in part(sensor, validation):
                if is_better(candidate(proposed), candidate(sensor), y):
                    sensor = proposed
        if sensor is before:
            break
    return candidate(sensor)


def choose_sensor(
    model: ReadingModel,
    y: Tensor,
    offset: float,
    link: LinkKind = "auto",
    dark: float | None = None,
) -> SensorModel:
    """The faults of the sensor that gave these (m,) readings.

    A curve's steep end looks like wild readings, and its middle can look like a drift. So the
    warped Gaussian process proposes one, and the faults must beat that explanation too.
    """
    if len(y.unique()) < FEWEST_LEVELS:
        return SensorModel.plain(model.operator)
    light = y - (dark or 0)
    line = select(model, light)
    if not line.sensor.findings or link == "linear":
        return line.sensor
    if not (rival := calibrate(model, y[None], offset, link, dark)).is_bent:
        return line.sensor
    t = rival.cells.centres[0]
    sensor, predicted = select(model, t, [wild_readings])
    z, readings = (values.sort().values.cpu().numpy() for values in (t, light))
    curve = Candidate(sensor, y.new_tensor(np.interp(predicted.cpu().numpy(), z, readings)))
    if is_better(line, curve, light):
        return line.sensor
    if is_better(curve, line, light) or line.sensor.findings.keys() != {"set_aside"}:
        return curve.sensor
    # A curve can squash wild readings until they do little harm, but it cannot make them fit.
    return line.sensor if are_wild(line.sensor.aside, CrossValidation(model, t)) else curve.sensor
