"""A slow detector, whose every reading holds a share of the one before."""

from collections.abc import Iterator

import torch
from torch import Tensor

from simdm_exp.methods.ours.sensor.constants import MOST_LAG
from simdm_exp.methods.ours.sensor.model import SensorModel
from simdm_exp.methods.ours.sensor.validation import CrossValidation
from simdm_exp.sensing.instruments.base import Instrument
from simdm_exp.sensing.operator import Operator


def _previous(z: Tensor) -> Tensor:
    """The detector has settled before the first reading."""
    return torch.cat([z[..., :1], z[..., :-1]], dim=-1)


class Lagged(Instrument):
    """Row i is (1 - share) a_i + share a_(i-1)."""

    def __init__(self, inner: Operator, share: float) -> None:
        super().__init__(inner.m, inner.n, inner.device)
        self.inner: Operator = inner
        self.share: float = share

    def _forward(self, x: Tensor) -> Tensor:
        z = self.inner(x)
        return z.lerp(_previous(z), self.share)

    def _adjoint(self, g: Tensor) -> Tensor:
        passed_back = torch.cat([g[:, 1:], torch.zeros_like(g[:, :1])], dim=1)
        passed_back[:, 0] += g[:, 0]
        return self.inner.adjoint(g.lerp(passed_back, self.share))


def lag_columns(sensor: SensorModel, validation: CrossValidation) -> Tensor:
    z = validation.fitted(sensor, without=0).readings
    return (_previous(z) - z)[None]


def lag(sensor: SensorModel, validation: CrossValidation) -> Iterator[SensorModel]:
    """A Gauss-Newton step in the share, whose column is z_(i-1) - z_i."""
    z, operator, share = validation.fitted(sensor).readings, sensor.operator, 0.0
    if isinstance(sensor.operator, Lagged):
        operator, share = sensor.operator.inner, sensor.operator.share
    share += float(validation.regress(sensor, (_previous(z) - z)[None]))
    if 0 < share < MOST_LAG:
        sentence = f"Each reading holds {share:.0%} of the one before, which was allowed for."
        yield sensor.found("lag", share, sentence, operator=Lagged(operator, share))
