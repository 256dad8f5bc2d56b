"""A detector whose cells differ in gain or offset, which draws rings in a scan."""

from collections.abc import Iterator

import torch
from torch import Tensor

from simdm_exp.methods.ours.sensor import constants
from simdm_exp.methods.ours.sensor.model import Effects, SensorModel
from simdm_exp.methods.ours.sensor.rule import Gain
from simdm_exp.methods.ours.sensor.validation import CrossValidation
from simdm_exp.sensing.instruments.combinations import row_numbers


def cell_gains(sensor: SensorModel, validation: CrossValidation) -> Iterator[SensorModel]:
    """A gain or an offset for each element of a detector that is read again and again."""
    if sensor.effects is not None or validation.model.is_blur:  # a camera reads each cell once
        return
    light, (rows, whole) = validation.held_out(sensor), row_numbers(validation.model.operator)
    residuals = ((validation.y - light) / validation.spread).masked_fill(sensor.aside, 0)
    if whole.detector_cells:
        group = rows % whole.detector_cells
    elif period := _period(rows, whole.m, validation.y):  # view by view, or cell by cell
        group = max((rows % period, rows // period), key=lambda group: _agreement(residuals, group))
    else:
        return
    if not _agreement(residuals, group).is_promising():
        return
    count = int(group.max()) + 1

    def differing(kind: str, weight: Tensor) -> SensorModel:
        sentence = f"The detector's {count} cells differ in {kind}, which was taken out."
        effects = Effects(group, constants.CELL_SPREAD * weight)
        return sensor.found("cells", count, sentence, effects=effects)

    # Behind a logarithm, a gain is an offset.
    weights = torch.ones_like(light), light / light.std()
    yield from validation.best(map(differing, ("offset", "gain"), weights))


def _period(rows: Tensor, count: int, y: Tensor) -> int | None:
    """The number of rows after which the readings best repeat, if any divides them."""
    whole = y.new_full((count,), torch.nan).index_copy_(0, rows, y)
    periods = range(constants.FEWEST_CELLS, count // constants.FEWEST_VIEWS + 1)
    changes = {
        period: float((whole[period:] - whole[:-period]).abs().nanmean())
        for period in periods
        if count % period == 0
    }
    return min(changes, key=changes.__getitem__, default=None)


def _agreement(residuals: Tensor, group: Tensor) -> Gain:
    """A score test of whether the residuals of a group share their sign, and their correlation."""
    roots = residuals.sign() * residuals.abs().sqrt()
    sums, squares, fourths = (group.bincount(roots**power) for power in (1, 2, 4))
    pairs, variance = (sums**2 - squares).sum(), 2 * (squares**2 - fourths).sum()
    correlation = pairs / ((group.bincount() - 1) * squares).sum()
    return Gain(float((pairs / variance.sqrt()).nan_to_num()), float(correlation))
