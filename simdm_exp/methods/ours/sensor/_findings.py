"""What was found of a sensor, as the values and sentences that a user is shown."""

import math
from dataclasses import replace

from torch import Tensor

from simdm_exp.methods._sensor import Sensor
from simdm_exp.methods.base import Problem
from simdm_exp.methods.estimate import Note
from simdm_exp.methods.ours.pnp.calibration import Calibration
from simdm_exp.methods.ours.pnp.result import PnpResult, notes_on
from simdm_exp.methods.ours.sensor.constants import CROWDED_ERROR, MOST_OUTLIERS
from simdm_exp.methods.ours.sensor.model import Finding, SensorModel
from simdm_exp.methods.response import Response
from simdm_exp.tensors import without_margin

NOISY = "The noise exceeds the signal, which limits the detail."
BENT = "The link bends, and its curve was learned."
AMBIGUOUS = "Another model of the sensor fits about as well, and would change the picture."
CROWDED = "So many outliers suggest that other readings are wrong too. Check their order."
PLAIN = Sensor()


def described(
    sensor: SensorModel, calibration: Calibration, z: Tensor, response: Response | None
) -> SensorModel:
    """The sensor, with its link and its noise among the findings."""
    intervals, straight = calibration.intervals, response.name if response else "straight"
    link = Finding("bent", BENT) if calibration.is_bent else Finding(straight, "")
    ratio = float(intervals.noise.median().sqrt() / z.std())
    noise = Finding(ratio, NOISY if ratio > 1 else "")
    return replace(sensor, findings={"link": link, "noise": noise, **sensor.findings})


def reported(
    result: PnpResult, values: Tensor, problem: Problem, sensor: SensorModel, stored: Sensor = PLAIN
) -> PnpResult:
    """The whole `Estimate`, from a result for the readings that were kept. Outliers get no z."""
    count, aside = len(values), sensor.aside.expand_as(problem.y)
    variance = without_margin(result.images, problem.margin).var((1, 2, 3))
    crowding = max(2 * float(sensor.aside.double().mean()) / MOST_OUTLIERS - 1, 0) ** 2
    added = {AMBIGUOUS: stored.model_error * variance, CROWDED: CROWDED_ERROR * crowding * variance}
    z, t, held_out = (
        kept.new_full(aside.shape, absent).masked_scatter(~aside, kept)
        for kept, absent in ((result.z, math.nan), (result.t, math.nan), (result.held_out, False))
    )
    notes = notes_on(result, problem.y, aside)
    notes += [Note(aside.new_ones(count), text) for _, text in sensor.findings.values() if text]
    notes += [Note(error > result.error, text) for text, error in added.items()]
    found = [{name: value for name, (value, _) in sensor.findings.items()} for _ in values]
    result = result._replace(error=result.error + sum(added.values()), z=z, t=t, held_out=held_out)
    result.know(inverse_link=t, values=values, notes=notes, set_aside=aside, sensor=found)
    result.know(calibration=[stored] * count)
    return result
