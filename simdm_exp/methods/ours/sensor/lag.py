"""A slow detector, whose every reading holds a share of the one before.

A detector that is out of place by part of a cell looks the same, in either direction.
"""

from collections.abc import Iterator

import torch
from torch import Tensor

from simdm_exp.methods.ours.sensor.constants import LEAST_LAG, MOST_LAG
from simdm_exp.methods.ours.sensor.model import SensorModel
from simdm_exp.methods.ours.sensor.validation import CrossValidation
from simdm_exp.sensing.instruments._lagged import Lagged, neighbour


def lag_columns(sensor: SensorModel, validation: CrossValidation) -> Tensor:
    z = validation.fitted(sensor, without=0).readings
    return (neighbour(z) - z)[None]


def lag(sensor: SensorModel, validation: CrossValidation) -> Iterator[SensorModel]:
    """Gauss-Newton's step in the share, whose column is z_(i-1) - z_i.

    The picture takes up much of a lag, which shortens that step. So the slope of the held-out
    residuals on the reading before is tried too, and twice the step. The best is proposed.
    """
    z, operator, share = validation.fitted(sensor).readings, sensor.operator, 0.0
    if isinstance(sensor.operator, Lagged):
        operator, share = sensor.operator.inner, sensor.operator.share
    step = float(validation.regress(sensor, (neighbour(z) - z)[None]))
    y, predicted = validation.y / sensor.gain, validation.held_out(sensor) / sensor.gain
    weights = ~sensor.aside / validation.spread**2
    before = neighbour(torch.where(sensor.aside, z, y)) - predicted
    slope = float((weights * before) @ (y - predicted) / (weights * before**2).sum())

    def with_share(share: float) -> SensorModel:
        which = "before" if share > 0 else "after"
        sentence = f"Each reading holds {abs(share):.0%} of the one {which}, which was allowed for."
        return sensor.found("lag", share, sentence, operator=Lagged(operator, share))

    shares = [min(max(share + change, -MOST_LAG), MOST_LAG) for change in (step, 2 * step, slope)]
    return validation.best(with_share(new) for new in {*shares} if abs(new - share) > LEAST_LAG)
