"""A source or a detector whose gain changes slowly from the first reading to the last."""

from collections.abc import Iterator

import torch
from torch import Tensor

from simdm_exp.methods.ours.sensor.constants import DRIFT_DEGREES, MOST_DRIFT
from simdm_exp.methods.ours.sensor.model import SensorModel
from simdm_exp.methods.ours.sensor.validation import CrossValidation


def drift_columns(sensor: SensorModel, validation: CrossValidation) -> Tensor:
    light = validation.fitted(sensor, without=0).readings
    return _trends(light, DRIFT_DEGREES[-1]) * light


def _trends(like: Tensor, degree: int) -> Tensor:
    time = torch.linspace(-1, 1, len(like), dtype=like.dtype, device=like.device)
    orders = torch.arange(1, degree + 1, dtype=like.dtype, device=like.device)[:, None]
    return torch.special.legendre_polynomial_p(time, orders)


def drift(sensor: SensorModel, validation: CrossValidation) -> Iterator[SensorModel]:
    """A Gauss-Newton step for gain = 1 + sum of b_k P_k(time), with Legendre's polynomials P_k."""
    light = validation.fitted(sensor).readings
    for degree in DRIFT_DEGREES:
        trends = _trends(light, degree)
        gain = sensor.gain * (1 + validation.regress(sensor, trends * light) @ trends)
        if (gain - 1).abs().max() < MOST_DRIFT:
            span = float(gain.max() - gain.min())
            sentence = f"The source drifted by {100 * span:.2g}%, which was taken out."
            yield sensor.found("drift", span, sentence, gain=gain)
