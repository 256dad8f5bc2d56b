"""What SIM-PnP returns: the pictures, their values, and what it found of the sensor."""

from typing import NamedTuple

import torch
from torch import Tensor

from simdm_exp.methods.back_projection import NEGATIVE
from simdm_exp.methods.base import Problem
from simdm_exp.methods.estimate import Note, TupleEstimate
from simdm_exp.methods.ours.pnp import tone
from simdm_exp.methods.ours.pnp.link import unresolved
from simdm_exp.methods.ours.pnp.model import GaussianProcess

EVEN_ROWS = 0.01  # the spread of A 1, over its mean, below which a level looks like a shift
NEGATIVE_SHARE = 0.8  # of the light below black, from which the picture is a negative

UNPREDICTABLE = (
    "The readings do not predict each other as this A's should. Check the order of the patterns, "
    "that y belongs to A, and that the scene had detail above the noise."
)
DWARFED = "Some readings dwarf all the others. If they are an overload code, add missing=CODE."
BELOW_BLACK = "Much of it lies below black. If A saw mid-grey as 0, add pixels=signed."
MEAN_UNSEEN = (
    "A cannot see the picture's mean apart from the link's zero, so brightness is a guess."
)


class _PnpFields(NamedTuple):
    """Every field has one entry per image."""

    images: Tensor
    error: Tensor  # the expected squared error of a pixel, apart from brightness and contrast
    z: Tensor  # (batch, m): A x in the units of t; where held out, as predicted without them
    t: Tensor  # (batch, m): the learned inverse link of y
    held_out: Tensor  # (batch, m)
    predictable: Tensor  # whether the readings predict each other as readings of this A should
    mean_seen: Tensor  # whether the brightness comes from the readings
    below_black: Tensor  # the share of the light that they put below 0, if they fix it at all


class PnpResult(_PnpFields, TupleEstimate):
    """An `Estimate` that also unpacks as those fields."""


def in_units(result: PnpResult, light: Tensor, model: GaussianProcess) -> Tensor:
    """The pictures x for which A x = `light`. A curve counts as the line that is nearest to it."""
    assert result.values is not None
    x, t = result.values, result.t
    slope = float(((t - t.mean()) * light).sum() / (t - t.mean()).square().sum())
    # Where every row sees as much light, only the readings' own zero tells a level from an offset.
    if model.row_sums.std() < EVEN_ROWS * model.row_sums.mean().abs():
        return slope * x + float(
            (light - slope * model.operator(x)).median() / model.row_sums.mean()
        )
    return slope * x


def notes_on(result: PnpResult, y: Tensor, aside: Tensor) -> list[Note]:
    dwarfed = [unresolved(vector[~outlying]) for vector, outlying in zip(y, aside, strict=True)]
    negative = result.below_black > NEGATIVE_SHARE
    return [
        Note(aside.new_tensor(dwarfed), DWARFED, fatal=True),
        Note(~result.predictable, UNPREDICTABLE, fatal=True),
        Note(negative, NEGATIVE, fatal=True),
        Note(~result.mean_seen, MEAN_UNSEEN),
        Note((result.below_black > tone.MOST_BELOW_BLACK) & ~negative, BELOW_BLACK),
    ]


def nothing_seen(problem: Problem, offset: float) -> PnpResult:
    grey = problem.full(offset).view(-1, 1, 1, 1).expand(-1, *problem.shape)
    z, no = torch.zeros_like(problem.y, dtype=torch.float64), problem.full(False, torch.bool)
    return PnpResult(grey, problem.full(1), z, z, z.bool(), ~no, no, problem.full(0))
