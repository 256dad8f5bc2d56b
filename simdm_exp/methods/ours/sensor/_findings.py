"""What was found of a sensor, as a user is shown it and as later readings are given it."""

from dataclasses import replace
from itertools import chain

import numpy as np
import torch
from torch import Tensor

from simdm_exp.methods._sensor import Sensor
from simdm_exp.methods.estimate import Note
from simdm_exp.methods.ours.pnp.calibration import Calibration
from simdm_exp.methods.ours.pnp.link import InverseLink
from simdm_exp.methods.ours.sensor.lag import Lagged
from simdm_exp.methods.ours.sensor.learning import Learned
from simdm_exp.methods.ours.sensor.model import Finding, SensorModel
from simdm_exp.methods.response import Response
from simdm_exp.sensing.instruments.combinations import row_numbers
from simdm_exp.tensors import interpolate

NOISY = "The noise exceeds the signal, which limits the detail."
BENT = "The link bends, and its curve was learned."


def described(
    sensor: SensorModel, calibration: Calibration, z: Tensor, response: Response | None
) -> SensorModel:
    """The sensor, with its link and its noise among the findings."""
    cells, straight = calibration.cells, response.name if response else "straight"
    link = Finding("bent", BENT) if calibration.is_bent else Finding(straight, "")
    ratio = float(cells.noise.median().sqrt() / z.std())
    noise = Finding(ratio, NOISY if ratio > 1 else "")
    return replace(sensor, findings={"link": link, "noise": noise, **sensor.findings})


def notes_of_findings(sensors: list[SensorModel], device: torch.device) -> list[Note]:
    said = [[found.sentence for found in sensor.findings.values()] for sensor in sensors]
    return [
        Note(torch.tensor([sentence in own for own in said], device=device), sentence)
        for sentence in filter(None, dict.fromkeys(chain(*said)))
    ]


def storable(learned: Learned, y: Tensor, dark: float | None) -> Sensor:
    """The parts of a sensor that outlast an exposure. `y` is the (vectors, m) that it was told."""
    model, calibration = learned.sensor, learned.calibration
    knows_zero, dark = dark is not None or not calibration.slack, dark or 0
    lag = model.operator.share if isinstance(model.operator, Lagged) else 0.0
    gain, offset = (None, None) if model.effects is None else _cell_responses(learned, y[0], dark)
    link = _link_table(learned, dark if knows_zero else None) if calibration.is_bent else None
    return Sensor(link, gain, offset, lag, knows_zero)


def _link_table(learned: Learned, dark: float | None) -> np.ndarray | None:
    """Scaled to keep the readings' total above `dark`, or without that to be nearest to them."""
    t, y = learned.calibration.cells.centres.flatten(), learned.y.flatten()
    if dark is None:
        z = t * ((t - t.mean()) @ y) / (t - t.mean()).square().sum()
        z += (y - z).median()
    else:
        z = t * (y - dark).abs().sum() / t.abs().sum()
    knots = InverseLink.identity(y).y
    y, z = y.sort().values, z.sort().values
    # Later readings may be brighter or dimmer. The curve goes on as over its outer sixths.
    ends, span = knots[[0, -1]], (knots[-1] - knots[0]) * y.new_tensor([-1, 1])
    rise = 6 * (z[[0, -1]] - interpolate(ends - span / 6, y, z))
    below, above = torch.stack([z[[0, -1]] + rise, ends + span]).T.tolist()
    if dark is not None and z[0] > 0 and y[0] > dark:
        below = [0, dark]
    inner = torch.stack([interpolate(knots, y, z), knots]).cpu().numpy()
    table = np.column_stack([below, inner, above])
    table = table[:, np.unique(np.maximum.accumulate(table[0]), return_index=True)[1]]
    return table if table.shape[1] > 1 and np.isfinite(table).all() else None


def _cell_responses(learned: Learned, y: Tensor, dark: float) -> tuple[np.ndarray, np.ndarray]:
    """For every row of A, its cell's least-squares line from the readings to the corrected ones."""
    sensor, kept = learned.sensor, ~learned.sensor.aside
    assert sensor.effects is not None
    read, group = ((y - dark) / sensor.gain + dark)[kept], sensor.effects.group
    counts = group[kept].bincount(minlength=int(group.max()) + 1).clamp_min(1)

    def means(values: Tensor) -> Tensor:
        return group[kept].bincount(values, len(counts)) / counts

    change, centred = learned.y[0] - read, read - means(read)[group[kept]]
    slope = (means(centred * change) / means(centred**2)).nan_to_num(0, 0, 0)
    lagged = sensor.operator
    rows, whole = row_numbers(lagged.inner if isinstance(lagged, Lagged) else lagged)
    lines = torch.stack([slope, means(change) - slope * means(read)])
    excess, offset = y.new_zeros(2, whole.m).index_copy_(1, rows, lines[:, group]).cpu().numpy()
    return 1 + excess, offset
