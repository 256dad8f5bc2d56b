"""From what the search learned to the `Sensor` that later readings are given."""

import numpy as np
import torch
from torch import Tensor

from simdm_exp.methods._sensor import Sensor
from simdm_exp.methods.base import Problem
from simdm_exp.methods.ours.pnp._intervals import intervals_of_ties
from simdm_exp.methods.ours.pnp.link import InverseLink
from simdm_exp.methods.ours.sensor.learning import Learned
from simdm_exp.methods.response import Tabulated
from simdm_exp.sensing.instruments._lagged import Lagged
from simdm_exp.sensing.instruments.combinations import row_numbers
from simdm_exp.tensors import interpolate


def storable(learned: Learned, problem: Problem, dark: float | None) -> Sensor:
    """The parts of a sensor that outlast an exposure."""
    model, calibration = learned.sensor, learned.calibration
    knows_zero, dark = dark is not None or not calibration.offset_variance, dark or 0
    lag = model.operator.share if isinstance(model.operator, Lagged) else 0.0
    gain, offset = (None, None) if model.effects is None else _cell_lines(learned, problem, dark)
    link = _link_table(learned, dark if knows_zero else None) if calibration.is_bent else None
    return Sensor(link, gain, offset, lag, knows_zero, model_error=learned.model_error)


def _link_table(learned: Learned, dark: float | None) -> np.ndarray | None:
    """Scaled to keep the readings' total above `dark`, or without that to be nearest to them."""
    y = learned.y.flatten()
    # The link passes through the finite ends of every reading's interval.
    read, t = (
        torch.cat(ends).flatten()
        for ends in (intervals_of_ties(learned.y), learned.calibration.intervals[:2])
    )
    read, t = (ends[read.isfinite()].sort().values for ends in (read, t))
    # Later readings may be brighter or dimmer. The curve goes on as over its outer sixths.
    beyond = (read[-1] - read[0]) * y.new_tensor([-1, 1])
    far_t = t[[0, -1]] + 6 * (t[[0, -1]] - interpolate(read[[0, -1]] - beyond / 6, read, t))
    far = read[[0, -1]] + beyond
    if dark is not None and t[0] > 0 and read[0] > dark:
        far_t[0], far[0] = 0, dark
    read, t = (torch.cat([ends[:1], inner, ends[1:]]) for ends, inner in ((far, read), (far_t, t)))
    knots = torch.cat([far, InverseLink.identity(y).y]).unique()
    z, at_readings = (Tabulated(t, read).inverse(values) for values in (knots, y))
    if dark is None:
        centred = at_readings - at_readings.mean()
        slope = centred @ y / centred.square().sum()
        z = slope * z + (y - slope * at_readings).median()
    else:
        z *= (y - dark).abs().sum() / at_readings.abs().sum()
    table = torch.stack([z, knots]).cpu().numpy()
    table = table[:, np.unique(np.maximum.accumulate(table[0]), return_index=True)[1]]
    return table if table.shape[1] > 3 and np.isfinite(table).all() else None


def _cell_lines(learned: Learned, problem: Problem, dark: float) -> tuple[np.ndarray, np.ndarray]:
    """For every row of A, its cell's least-squares line from the readings to the corrected ones."""
    sensor, y, kept = learned.sensor, problem.y[0], ~learned.sensor.aside
    assert sensor.effects is not None
    read, group = ((y - dark) / sensor.gain + dark)[kept], sensor.effects.group
    counts = group[kept].bincount(minlength=int(group.max()) + 1).clamp_min(1)

    def means(values: Tensor) -> Tensor:
        return group[kept].bincount(values, len(counts)) / counts

    change, centred = learned.y[0] - read, read - means(read)[group[kept]]
    slope = (means(centred * change) / means(centred**2)).nan_to_num(0, 0, 0)
    rows, whole = row_numbers(problem.operator)
    lines = torch.stack([slope, means(change) - slope * means(read)])
    excess, offset = y.new_zeros(2, whole.m).index_copy_(1, rows, lines[:, group]).cpu().numpy()
    return 1 + excess, offset
