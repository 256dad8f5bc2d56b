"""What was found of a sensor, as the values and sentences that a user is shown."""

from dataclasses import replace
from itertools import chain

import torch
from torch import Tensor

from simdm_exp.methods.estimate import Note
from simdm_exp.methods.ours.pnp.calibration import Calibration
from simdm_exp.methods.ours.sensor.model import Finding, SensorModel
from simdm_exp.methods.response import Response

NOISY = "The noise exceeds the signal, which limits the detail."
BENT = "The link bends, and its curve was learned."


def described(
    sensor: SensorModel, calibration: Calibration, z: Tensor, response: Response | None
) -> SensorModel:
    """The sensor, with its link and its noise among the findings."""
    intervals, straight = calibration.intervals, response.name if response else "straight"
    link = Finding("bent", BENT) if calibration.is_bent else Finding(straight, "")
    ratio = float(intervals.noise.median().sqrt() / z.std())
    noise = Finding(ratio, NOISY if ratio > 1 else "")
    return replace(sensor, findings={"link": link, "noise": noise, **sensor.findings})


def notes_of_findings(sensors: list[SensorModel], device: torch.device) -> list[Note]:
    said = [[found.sentence for found in sensor.findings.values()] for sensor in sensors]
    return [
        Note(torch.tensor([sentence in own for own in said], device=device), sentence)
        for sentence in filter(None, dict.fromkeys(chain(*said)))
    ]
