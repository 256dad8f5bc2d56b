"""Small functions and constants that have no successor."""

from pathlib import Path
from typing import Any

import torch
from torch import Tensor

from simdm_exp.experiment.key import RunKey
from simdm_exp.experiment.schema import Config
from simdm_exp.methods.back_projection import linear_evidence
from simdm_exp.methods.base import Problem
from simdm_exp.methods.spectral import LEAST_QUADRATIC_EVIDENCE, quadratic_evidence
from simdm_exp.priors.gain import SHIPPED_RULE, V1_PRIOR_SHA256, V1_RULE
from simdm_exp.recovery.choice import too_far
from simdm_exp.recovery.screening import LEAST_EVIDENCE, no_linear_component
from simdm_exp.sensing.operator import Operator
from simdm_exp.sensing.structure import examine
from simdm_exp.settings import Shape
from simdm_exp.study.archive import Stored
from simdm_exp.study.presets import PAPER
from simdm_exp.study.render import PUBLISHED_FROM, RANKING_NOTE

TEXT_SUFFIXES = (".csv", ".tsv", ".txt", ".dat", ".tab", ".asc", ".json")
WORKBOOK_SUFFIXES = (".xlsx", ".xlsm", ".xls")
PUBLISHED_NOTE = PUBLISHED_FROM.format(PAPER) + RANKING_NOTE


def inspect_matrix(operator: Operator, shape: Shape) -> None:
    """Refuse a matrix that is far from i.i.d., and note whether its rows are orthogonal."""
    if reason := gross_structure(operator, shape):
        raise too_far(reason)


def gross_structure(operator: Operator, shape: Shape) -> str:
    """`examine`, which leaves its second finding on the operator."""
    reason, operator.orthogonal_rows = examine(operator, shape)
    return reason


def require_linear_component(problem: Problem, offset: float, first: int) -> None:
    """`first` is the index, in the user's whole batch, of this problem's first image."""
    weak = torch.nonzero(linear_evidence(problem, offset) < LEAST_EVIDENCE)
    if len(weak):
        raise no_linear_component(first + int(weak[0]))


def shipped_rule(prior_fingerprint: str) -> Path:
    """The rule that was trained with this shipped prior."""
    return V1_RULE if prior_fingerprint == V1_PRIOR_SHA256 else SHIPPED_RULE


def has_settings_of(self: Stored, config: Config, settings: dict[str, Any]) -> bool:
    return RunKey.of(config).describes(self.key)


def looks_even(problem: Problem, offset: float = 0.0) -> Tensor:
    """(batch,) whether y is better recovered through an even link than through a monotone one."""
    quadratic = quadratic_evidence(problem, offset)
    linear = 0 if problem.operator.is_complex else linear_evidence(problem, offset)
    return (quadratic >= LEAST_QUADRATIC_EVIDENCE) & (quadratic > linear)


WEIGHT_FILES = [
    f"diffusion_pytorch_model{variant}.{suffix}"
    for variant in ("", ".fp16")
    for suffix in ("safetensors", "bin")
]
