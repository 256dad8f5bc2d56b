"""Solving with the readings that are present. Missing ones are NaN in y."""

import logging
import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from simdm_exp.errors import UserError
from simdm_exp.methods.base import Problem
from simdm_exp.methods.batches import select, split
from simdm_exp.recovery.inputs import FEWEST_MEASUREMENTS
from simdm_exp.recovery.posterior import Posterior
from simdm_exp.recovery.result import Recovery
from simdm_exp.sensing.instruments.combinations import SomeRows
from simdm_exp.sensing.operator import Operator

log = logging.getLogger(__name__)

BLANK = f"Its readings are missing: fewer than {FEWEST_MEASUREMENTS} are present."


def is_blank(y: Tensor) -> Tensor:
    """(batch,) whether gaps leave too little to solve with."""
    return y.isnan().any(1) & ((~y.isnan()).sum(1) < FEWEST_MEASUREMENTS)


def is_constant(y: Tensor) -> Tensor:
    """(batch,) whether the readings that are present say nothing."""
    gaps = y.isnan()
    lowest, highest = y.masked_fill(gaps, math.inf).amin(1), y.masked_fill(gaps, -math.inf).amax(1)
    return (lowest == highest) | is_blank(y)


def report(y: Tensor) -> None:
    """Count the missing readings, and refuse if nothing else is there."""
    if not (count := int((gaps := y.isnan()).sum())):
        return
    if is_blank(y).all():
        raise UserError(
            f"{count} of y's {y.numel()} readings are missing, which leaves fewer than "
            f"{FEWEST_MEASUREMENTS} for a picture. Check the file, y_column= and missing=."
        )
    vector, place = divmod(int(gaps.flatten().byte().argmax()), y.shape[1])
    where = f"reading {place + 1}" + (f" of picture {vector}" if len(y) > 1 else "")
    log.warning(
        "%d of %d readings %s missing (%s). The others keep their places.",
        *(count, y.numel(), *(("are", f"the first is {where}") if count > 1 else ("is", where))),
    )


def without_blanks(y: Tensor) -> Tensor:
    """A complete vector stands in for each blank one, whose picture is thrown away."""
    blank = is_blank(y)
    return torch.where(blank[:, None], y[~blank][0], y) if blank.any() else y


def split_alike(problem: Problem, size: int) -> list[Problem]:
    """Batches, in order, whose vectors have the same gaps."""
    gaps = problem.y.isnan()
    changes = ((gaps[1:] != gaps[:-1]).any(1).nonzero()[:, 0] + 1).tolist()
    runs = map(range, [0, *changes], [*changes, len(gaps)])
    return [batch for run in runs for batch in split(select(problem, run), size)]


class PresentRows:
    """The rows at which some vector of a batch has a reading."""

    def __init__(self, y: Tensor) -> None:
        self.mask = ~y.isnan().all(0)
        self._parts: dict[Operator, Operator] = {}

    def following(self, y: Tensor) -> "PresentRows":
        """Itself if the next batch has the same rows, since solvers remember their operators."""
        other = PresentRows(y)
        return self if torch.equal(other.mask, self.mask) else other

    def of(self, operator: Operator) -> Operator:
        if self.mask.all():
            return operator
        if operator not in self._parts:
            self._parts[operator] = SomeRows(operator, self.mask.nonzero()[:, 0])
        return self._parts[operator]

    def narrowed(self, problem: Problem) -> Problem:
        if self.mask.all():
            return problem
        return replace(problem, operator=self.of(problem.operator), y=problem.y[:, self.mask])

    def widened(self, recovery: Recovery, y: Tensor) -> Recovery:
        """With an entry for every reading of `y` again: NaN, or false, where one is missing."""
        readings, rows = y.cpu().numpy(), self.mask.cpu().numpy()

        def wide(values: np.ndarray, absent: float) -> np.ndarray:
            whole = np.zeros(readings.shape, values.dtype)
            whole[:, rows] = values
            whole[np.isnan(readings) | ~rows] = absent
            return whole

        z, link = wide(recovery.z, math.nan), wide(recovery.link, math.nan)
        held_out, residual = wide(recovery.held_out, 0), wide(recovery.residual, math.nan)
        return replace(recovery, y=readings, z=z, link=link, held_out=held_out, residual=residual)


def imputed(problem: Problem, solve: Callable[[Problem], Posterior]) -> Problem:
    """For vectors that are solved together, and so must have the same rows.

    Leaving out all that any of them lacks could leave nothing. Instead each is solved alone, and
    its gaps take the readings that its own picture predicts, which adds no information.
    """
    y, whole = problem.y.clone(), problem.operator
    wanted = y.isnan() & ~y.isnan().all(0)
    for index in wanted.any(1).nonzero()[:, 0].tolist():
        alone = select(problem, range(index, index + 1))
        present = PresentRows(alone.y)
        posterior = solve(present.narrowed(alone))
        y[index, wanted[index]] = _predicted(whole, posterior, alone.y[0])[wanted[index]]
    return replace(problem, y=y)


def _predicted(operator: Operator, posterior: Posterior, y: Tensor) -> Tensor:
    """Every reading, from the picture and the link that those present gave."""
    present = ~y.isnan()
    t, known = posterior.link[0], posterior.link[0].isfinite()
    if is_constant(y[None]) or not posterior.pictures.isfinite().all():
        return y.nanmedian().expand_as(y)
    # The picture is shown with a gain and a brightness of its own.
    basis = operator(
        torch.cat([posterior.pictures, torch.ones_like(posterior.pictures)])
    ).T.double()
    z = basis @ (torch.linalg.pinv(basis[present][known]) @ posterior.z[0, known].double())
    light, readings = (values[known].sort().values.cpu().numpy() for values in (t, y[present]))
    return y.new_tensor(np.interp(z.cpu().numpy(), light, readings))
