"""What kind of matrix the user's A is. It is examined once, and never changed."""

import copy
from dataclasses import dataclass
from functools import cached_property

from simdm_exp.recovery._observation import Observation
from simdm_exp.sensing.operator import Operator
from simdm_exp.sensing.structure import examine, subtle_structure


@dataclass(frozen=True)
class Traits:
    """Each is found when it is first asked for, since most cost products with A."""

    observation: Observation

    @cached_property
    def _examined(self) -> tuple[str, bool]:
        operator = self.observation.standard
        return examine(
            operator.real_form if operator.is_complex else operator, self.observation.shape
        )

    @property
    def _is_real_matrix(self) -> bool:
        return not (self.observation.structure or self.observation.source.is_complex)

    @property
    def gross_structure(self) -> str:
        """How A plainly differs from an i.i.d. matrix, if it does."""
        if structure := self.observation.structure:
            return "" if self.observation.source.is_complex else f"it is {structure}"
        return self._examined[0]

    @cached_property
    def subtle_structure(self) -> str:
        """Otherwise, how it does so on a closer look."""
        if self.gross_structure or not self._is_real_matrix:
            return ""
        return subtle_structure(self.observation.standard, self.observation.shape)

    @property
    def centred(self) -> bool:
        return not self._is_real_matrix or is_centred(self.observation.standard)

    @cached_property
    def standard(self) -> Operator:
        """The standardised A, saying whether its rows are orthogonal."""
        operator = self.observation.standard
        if not self._is_real_matrix:  # a complex A has `frame_rows` instead
            return operator
        described = copy.copy(operator)
        vars(described).pop("real_form", None)
        described.orthogonal_rows = self._examined[1]
        return described


def is_centred(operator: Operator) -> bool:
    """Whether the mean that standardising removed is too small to move |A x|."""
    return abs(operator.removed_mean) * operator.n**0.5 < 0.2 + 4 / operator.m**0.5
