"""What is believed of a sensor, apart from its link."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

import torch
from torch import Tensor

from simdm_exp.sensing.operator import Operator


class Finding(NamedTuple):
    value: float | str
    sentence: str


class Effects(NamedTuple):
    """Random effects: reading i has `weight[i] * e[group[i]]` added, with each e ~ N(0, 1)."""

    group: Tensor  # (m,)
    weight: Tensor  # (m,), in units of a typical reading's deviation


@dataclass(frozen=True, eq=False)
class SensorModel:
    """y = gain * (A x + offset + effects) + noise, except at the readings that are set aside."""

    operator: Operator
    gain: Tensor  # (m,)
    aside: Tensor  # (m,)
    findings: Mapping[str, Finding] = field(default_factory=dict)
    effects: Effects | None = None

    @classmethod
    def plain(cls, operator: Operator) -> Self:
        gain = torch.ones(operator.m, dtype=torch.float64, device=operator.device)
        return cls(operator, gain, torch.zeros_like(gain, dtype=torch.bool))

    def found(self, name: str, value: float, sentence: str, **changes: Any) -> Self:
        findings = {**self.findings, name: Finding(value, sentence)}
        return replace(self, findings=findings, **changes)
