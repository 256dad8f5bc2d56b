"""Readings that say nothing of the picture: spikes, dropouts, dead pixels, overload codes."""

from collections.abc import Iterator

import torch
from torch import Tensor

from simdm_exp.methods.ours.sensor.constants import MOST_WILD, PASSES, WILD_MISSES
from simdm_exp.methods.ours.sensor.model import SensorModel
from simdm_exp.methods.ours.sensor.validation import CrossValidation

DEVIATION_PER_MEDIAN = 1.4826  # of a normal variable's size


def wild_readings(sensor: SensorModel, validation: CrossValidation) -> Iterator[SensorModel]:
    """A wild reading spoils its neighbours' predictions. Left out with it, they are cleared."""
    suspects = sensor
    for _ in range(PASSES):
        misses = _misses(suspects, validation)
        if torch.equal(aside := misses > WILD_MISSES[-1], suspects.aside):
            break
        suspects = _without(sensor, aside)
    before = sensor.aside
    for limit in WILD_MISSES:
        if (aside := misses > limit).any() and not torch.equal(aside, before):
            # The suspects' predictions are on record already.
            yield suspects if torch.equal(aside, suspects.aside) else _without(sensor, aside)
            before = aside


def are_wild(aside: Tensor, validation: CrossValidation) -> bool:
    """Whether most of these readings are far from what the others predict."""
    misses = _misses(_without(SensorModel.plain(validation.model.operator), aside), validation)
    return bool((misses[aside] > WILD_MISSES[-1]).float().mean() > 0.5)


def _without(sensor: SensorModel, aside: Tensor) -> SensorModel:
    count = int(aside.sum())
    subject = "1 reading was" if count == 1 else f"{count} readings were"
    sentence = f"{subject} set aside, being far from what the others predict."
    return sensor.found("set_aside", count, sentence, aside=aside)


def _misses(sensor: SensorModel, validation: CrossValidation) -> Tensor:
    """(m,) in robust deviations, or 0 for all but the worst few."""
    misses = (validation.y - validation.held_out(sensor)).abs() / validation.spread
    worst = misses > misses.kthvalue(len(misses) - int(MOST_WILD * len(misses))).values
    return torch.where(worst, misses / (DEVIATION_PER_MEDIAN * misses.median()), 0)
