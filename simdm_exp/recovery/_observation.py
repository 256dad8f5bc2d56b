"""The user's instrument and its readings, in the form that the methods take."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from simdm_exp.methods.ours.sensor.model import Finding
from simdm_exp.methods.response import Response
from simdm_exp.sensing.instruments.base import Instrument
from simdm_exp.sensing.instruments.combinations import (
    Affine,
    seeing_rows,
    standardised,
    without_blind_rows,
)
from simdm_exp.sensing.operator import Operator
from simdm_exp.settings import Shape
from simdm_exp.tensors import without_margin


@dataclass
class Observation:
    """What every file opens into: A, the readings, and their weights."""

    source: Operator  # an Instrument, or an operator that is standardised already
    shape: Shape
    y: Tensor  # (batch, m), in float64; NaN where a reading is missing
    dark: float | None = None  # the reading for A x = 0
    structure: str = ""  # what A is, if it was not given as a matrix; its layout is then certain
    pixel_order: Tensor | None = None  # of the user's columns, as from `image_layout`
    margin: tuple[int, int] = (0, 0)  # rows and columns at each edge that are solved for, not shown
    frame: tuple[int, ...] | None = None  # the readings' own shape, such as (views, cells)
    unit: float = 1.0  # the user's A over `physical`
    white: float | None = None  # if the readings are a photograph, what its white reads above dark
    findings: Mapping[str, Finding] = field(default_factory=dict)  # about A, as it was opened
    response: Response | None = None  # a link that the opening has settled, such as Beer's law

    @property
    def is_scan(self) -> bool:
        return self.source.detector_cells is not None

    @cached_property
    def weight(self) -> Tensor:
        """(batch, m): 1, or 0 for a reading that is missing or whose row of A is zero."""
        return (seeing_rows(self.physical).cpu() & ~self.y.isnan()).to(self.y.dtype)

    def shown(self, pictures: Tensor) -> Tensor:
        return without_margin(pictures, self.margin)

    @property
    def shown_shape(self) -> tuple[int, ...]:
        return tuple(self.shown(torch.empty(self.shape, device="meta")).shape)

    @cached_property
    def standard(self) -> Operator:
        """With entries of mean 0 and variance 1."""
        return standardised(self.source) if isinstance(self.source, Instrument) else self.source

    @cached_property
    def physical(self) -> Operator:
        """A itself, up to a positive factor."""
        return as_instrument(self.source)

    @cached_property
    def without_blind_rows(self) -> Operator:
        """`physical`, less its rows of zeros."""
        return without_blind_rows(self.physical)


def as_instrument(operator: Operator) -> Instrument:
    if isinstance(operator, Instrument):
        return operator
    return Affine(operator, 1.0, operator.removed_mean)


def as_tensor(array: np.ndarray) -> Tensor:
    return torch.from_numpy(np.array(array, float, order="C"))
