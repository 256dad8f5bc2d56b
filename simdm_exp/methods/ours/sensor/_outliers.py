"""Readings that say nothing of the picture: spikes, dropouts, dead pixels, overload codes."""

import math
from collections.abc import Iterator

import torch
from torch import Tensor

from simdm_exp.methods._outliers import OUTLYING, robust_deviation
from simdm_exp.methods.ours.sensor.constants import (
    MATERIAL,
    MOST_OUTLIERS,
    OUTLIER_RESIDUALS,
    PASSES,
    TAIL_GAP,
)
from simdm_exp.methods.ours.sensor.model import SensorModel
from simdm_exp.methods.ours.sensor.validation import CrossValidation


def reject_outliers(sensor: SensorModel, validation: CrossValidation) -> Iterator[SensorModel]:
    """Sensors that reject ever more outliers. Neighbours that these spoil are cleared first."""
    suspects, residuals = sensor, _sizes(sensor, validation)
    outlying = (_residuals(sensor, validation) > OUTLYING) & ~sensor.aside
    bulk = residuals[~(outlying | sensor.aside)]
    if residuals[outlying].sum() < MATERIAL * bulk.sum() and not _has_gap(residuals[~sensor.aside]):
        return  # too little is at stake
    for _ in range(PASSES):
        residuals = _residuals(suspects, validation)
        if torch.equal(aside := residuals > OUTLYING, suspects.aside):
            break
        suspects = _without(sensor, aside)
    before = sensor.aside
    for limit in OUTLIER_RESIDUALS:
        if (aside := residuals > limit).any() and not torch.equal(aside, before):
            # The suspects' predictions are on record already.
            yield suspects if torch.equal(aside, suspects.aside) else _without(sensor, aside)
            before = aside


def are_outliers(aside: Tensor, validation: CrossValidation) -> bool:
    """Whether most of these readings are far from what the others predict."""
    plain = SensorModel.plain(validation.model.operator)
    residuals = _residuals(_without(plain, aside), validation)
    return bool((residuals[aside] > OUTLYING).float().mean() > 0.5)


def stand_apart(dropped: Tensor, y: Tensor, predicted: Tensor) -> bool:
    """Whether these readings are beyond the tail of the others.

    A spike on one of a transform's coefficients spoils no other, so this is all its evidence.
    """
    residuals = (y - predicted).abs()
    is_last = bool(residuals[dropped].min() > residuals[~dropped].max())
    return is_last and _has_gap(residuals, int(dropped.sum()))


def _has_gap(residuals: Tensor, rank: int | None = None) -> bool:
    """In a power law of index a, k a ln(x_k / x_(k+1)) is exponential for the k-th largest x.

    a is Hill's estimate, from the tail below. `rank` is k, or None for any.
    """
    count = max(int(MOST_OUTLIERS * len(residuals)), 1)
    tail = residuals.topk(min(2 * count + 1, len(residuals))).values
    gaps = -tail.log().diff() * torch.arange(1, len(tail), device=tail.device)
    usual = gaps.median() / math.log(2)
    gross = tail[:-1] > OUTLIER_RESIDUALS[1] * float(robust_deviation(residuals.cpu().numpy()))
    found = (gross & (gaps > TAIL_GAP * usual))[:count]
    return bool(found.any() if rank is None else found[rank - 1 : rank].any())


def _without(sensor: SensorModel, aside: Tensor) -> SensorModel:
    count = int(aside.sum())
    subject = "1 reading was" if count == 1 else f"{count} readings were"
    sentence = f"{subject} set aside, being far from what the others predict."
    return sensor.found("set_aside", count, sentence, aside=aside)


def _sizes(sensor: SensorModel, validation: CrossValidation) -> Tensor:
    return (validation.y - validation.held_out(sensor)).abs() / validation.spread


def _residuals(sensor: SensorModel, validation: CrossValidation) -> Tensor:
    """(m,) in robust deviations, or 0 for all but the worst few."""
    residuals = _sizes(sensor, validation)
    bulk = residuals.kthvalue(len(residuals) - int(MOST_OUTLIERS * len(residuals))).values
    deviation = float(robust_deviation(residuals.cpu().numpy()))
    residuals = torch.where(residuals > bulk, residuals / deviation, 0)
    # A value that is mostly an outlier is a code, as for a dropped reading, wherever it stands.
    _, value, counts = validation.y.unique(return_inverse=True, return_counts=True)
    is_code = (value.bincount((residuals > OUTLYING).double()) > counts / 2) & (counts > 2)
    largest = torch.zeros_like(counts).to(residuals).scatter_reduce_(0, value, residuals, "amax")
    return torch.where(is_code[value], largest[value], residuals)
