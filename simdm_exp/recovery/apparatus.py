"""The user's instrument and its readings, in the form that the methods take."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor

from simdm_exp.data.arrays import pick_columns, read_array
from simdm_exp.data.catalogue import dense, is_sparse
from simdm_exp.errors import UserError
from simdm_exp.recovery.options import Options
from simdm_exp.sensing.instruments.base import Instrument
from simdm_exp.sensing.instruments.combinations import Affine, standardised
from simdm_exp.sensing.operator import Operator
from simdm_exp.settings import Shape


@dataclass
class Apparatus:
    source: Operator  # an Instrument, or an operator that is standardised already
    shape: Shape
    y: Tensor  # (batch, m), in float64
    dark: float | None = None  # the reading for A x = 0
    structure: str = ""  # what A is, if it was not given as a matrix; its layout is then certain
    pixel_order: Tensor | None = None  # of the user's columns, as from `image_layout`
    margin: tuple[int, int] = (0, 0)  # rows and columns at each edge that are solved for, not shown

    def shown(self, pictures: Tensor) -> Tensor:
        (top, left), (_, height, width) = self.margin, self.shape
        return pictures[..., top : height - top, left : width - left]

    @cached_property
    def standard(self) -> Operator:
        """With entries of mean 0 and variance 1."""
        return standardised(self.source) if isinstance(self.source, Instrument) else self.source

    @cached_property
    def physical(self) -> Operator:
        """A itself, up to a positive factor."""
        return as_instrument(self.source)


def as_instrument(operator: Operator) -> Instrument:
    if isinstance(operator, Instrument):
        return operator
    return Affine(operator, 1.0, operator.removed_mean)


def load_numbers(source: Any, role: str, options: Options, kinds: str = "biuf") -> np.ndarray:
    """A whole array of finite numbers, from a file or from memory, in the shape that it has."""
    columns = options.y_column if role == "y" else None
    if isinstance(source, str | Path):
        key = getattr(options, f"{role}_key")
        source = read_array(Path(source).expanduser(), role, key, options.decimal, 0, columns)
    elif columns is not None:
        source = pick_columns(source, columns, role)
    try:
        array = (
            dense(source, role)
            if torch.is_tensor(source) or is_sparse(source)
            else np.asarray(source)
        )
    except UserError:
        raise
    except ValueError as error:
        raise UserError(f"{role} is not an array of numbers. Give a whole array.") from error
    if array.dtype.kind not in kinds or not array.size:
        raise UserError(
            f"{role} holds {array.size} {array.dtype} values. It must hold real numbers."
        )
    if len(bad := np.argwhere(~np.isfinite(array))):
        place = ", ".join(str(index + 1) for index in bad[0])
        raise UserError(
            f"{role} has a NaN or an infinity at {place} (counting from 1). Correct it."
        )
    return array


def as_tensor(array: np.ndarray) -> Tensor:
    return torch.from_numpy(np.array(array, float, order="C"))
