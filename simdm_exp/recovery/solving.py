"""Solving one batch, and judging its pictures."""

from dataclasses import dataclass, replace

import torch
from torch import Tensor

from simdm_exp.errors import UserError
from simdm_exp.methods.base import Method, Problem, diverged
from simdm_exp.methods.ours.sim_amp import SimAmp
from simdm_exp.methods.ours.sim_pnp import SimPnp
from simdm_exp.recovery import gaps
from simdm_exp.recovery.hints import layout_hints
from simdm_exp.recovery.posterior import Posterior, solved_by
from simdm_exp.recovery.priors import judging_prior
from simdm_exp.recovery.setup import Setup

CONSTANT = "Its readings are constant, so they say nothing about the image."
WEAK = "Its readings have no detectable relation to A: too little light, or too few of them."
DIVERGED = "The method diverged."
NOT_IID = "A is not i.i.d., so the error cannot be estimated under an even link."
WASHED_OUT = "Nothing is darker than mid-grey. If black measures as 0, add pixels=unit."
BEYOND = "Many readings lie beyond those that the calibration saw, where its link is a guess."
MOST_BEYOND = 0.05

Notes = list[tuple[Tensor, str]]  # (batch,) to which pictures each applies, and its text


@dataclass(frozen=True)
class Batch:
    problem: Problem  # with only the rows that are present
    rows: gaps.PresentRows
    y: Tensor  # as it was read
    weak: Tensor  # (batch,) whether screening found no picture
    even: bool  # whether it is recovered through an even link


@dataclass(frozen=True)
class Solution:
    problem: Problem  # as the method got it
    pictures: Tensor  # the method's, in pixels from -1 to 1
    posterior: Posterior
    empty: Tensor  # (batch,) whether a picture is only grey, for want of readings or a result
    angle_error: Tensor
    detail_error: Tensor
    notes: Notes


def solve_batch(setup: Setup, batch: Batch, judged: bool) -> Solution:
    """`judged` false spares a method that cannot judge itself the second solver."""
    constant, blank = gaps.is_constant(batch.y), gaps.is_blank(batch.y)
    if not setup.method.calibrates:
        batch = replace(batch, problem=_with_stand_ins(batch.problem))
    pictures, posterior = _estimated(setup, batch, judged)
    if stored := setup.options.calibration:  # a stored sensor is no surer than when it was learned
        variance = posterior.mean.var((1, 2, 3)) * posterior.mean[0].numel()
        posterior.error = posterior.error + stored.model_error * variance
    lost = diverged(pictures)
    empty = lost | constant
    if len(batch.y) == len(setup.observation.y) and empty.all():
        raise UserError(f"{setup.method.title()} diverged. Use its defaults, or another method.")
    pictures = pictures.masked_fill(empty.view(-1, 1, 1, 1), 0)

    faults = [(blank, gaps.BLANK), (constant & ~blank, CONSTANT)]
    found = [(batch.weak, WEAK), (lost, DIVERGED), *posterior.faults]
    faults += [(whom & ~constant, text) for whom, text in found]
    faults.append((torch.full_like(lost, batch.even and not setup.choice.iid), NOT_IID))
    faults += [(whom & ~constant, text) for whom, text in _wrong_layouts(setup, batch, pictures)]
    untrusted = torch.stack([whom for whom, _ in faults]).any(0)
    angle, detail = (
        posterior.angles(pictures, centred, batch.problem.margin).masked_fill(untrusted, 90)
        for centred in (False, True)
    )
    notes = faults if setup.prior.offset else [*faults, (_washed_out(pictures), WASHED_OUT)]
    notes += [(~constant, text) for _, text in setup.observation.findings.values() if text]
    if stored and stored.link is not None:
        # The outermost points are extrapolated, unless the lower one is darkness itself.
        lowest, highest = stored.link[0, [int(stored.link[0, 0] != 0), -2]]
        beyond = (batch.problem.y < lowest) | (batch.problem.y > highest)
        notes.append((beyond.float().mean(1) > MOST_BEYOND, BEYOND))
    notes += posterior.notes
    return Solution(batch.problem, pictures, posterior, empty, angle, detail, notes)


def _estimated(setup: Setup, batch: Batch, judged: bool) -> tuple[Tensor, Posterior]:
    """The pictures, and the method's own account of their error, or else one of our solvers'."""
    method, problem = setup.sensor.told_to(setup.method), batch.problem
    method = (method.for_even_link() or method) if batch.even else method
    estimate = solved_by(method, problem, setup.prior)
    own = Posterior.of(estimate, problem, setup.prior.offset)
    suited = setup.choice.iid or batch.even or not method.needs_iid
    if (estimate.error is not None and suited) or not judged:
        return own.pictures, own
    if setup.choice.iid:
        judge: Method = SimAmp(link="even" if batch.even else "monotone")
        operator = setup.traits.standard
    else:
        judge, operator = setup.sensor.told_to(SimPnp()), setup.observation.physical
    prior = judging_prior(setup.prior, setup.options, setup.device)
    other = Posterior.by(judge, replace(problem, operator=batch.rows.of(operator)), prior)
    if estimate.error is None:
        other.take_notes(estimate)
    # The judge's picture is never shown, and its sensor did not make the one that is.
    return own.pictures, replace(other, values=own.values, calibration=own.calibration)


def _wrong_layouts(setup: Setup, batch: Batch, pictures: Tensor) -> Notes:
    observation = setup.observation
    if batch.even or observation.structure:
        return []
    problem = replace(batch.problem, operator=batch.rows.of(observation.standard))
    hints = layout_hints(problem, pictures, observation.pixel_order)
    return [
        (batch.weak.new_tensor([hint == text for hint in hints]), text)
        for text in sorted(set(hints) - {""})
    ]


def _washed_out(pictures: Tensor) -> Tensor:
    return ((pictures > -0.02).float().mean((1, 2, 3)) > 0.99) & (pictures.amax((1, 2, 3)) > 0)


def _with_stand_ins(problem: Problem) -> Problem:
    """For constant vectors, since most methods divide by the spread of y."""
    y = problem.y
    constant = y.amin(1, keepdim=True) == y.amax(1, keepdim=True)
    return replace(problem, y=torch.where(constant, torch.arange(y.shape[1]).to(y) % 2, y))
