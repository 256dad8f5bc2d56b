"""One call of `recover` as a job: its vectors, screened and cut into batches."""

import logging
from functools import cached_property
from typing import Any

import torch
from torch import Tensor

from simdm_exp import hardware
from simdm_exp.errors import UserError
from simdm_exp.methods._sensor import Sensor
from simdm_exp.methods.base import Problem
from simdm_exp.methods.batches import select
from simdm_exp.recovery import gaps
from simdm_exp.recovery._observation import Observation
from simdm_exp.recovery.assembly import assemble
from simdm_exp.recovery.job import Job
from simdm_exp.recovery.posterior import Posterior
from simdm_exp.recovery.result import Recovery
from simdm_exp.recovery.screening import Screening, no_linear_component, screen
from simdm_exp.recovery.setup import Setup
from simdm_exp.recovery.solving import Batch, solve_batch

log = logging.getLogger(__name__)

BYTES_PER_SHARED_VALUE = 700  # of readings and pixels, while one link is fitted to all vectors


class Task(Setup, Job):
    judged = True  # false spares a method that cannot judge itself the second solver
    _rows: gaps.PresentRows | None = None  # of the last batch

    @property
    def pictures(self) -> int:
        return len(self.observation.y)

    @property
    def pieces(self) -> int:
        return len(self._screened)

    def reconstruct(self, piece: Observation, sensor: Sensor | None, **changes: Any) -> Recovery:
        """The picture of one slice or tile. Without a `sensor`, it learns one from its readings."""
        return self.for_piece(piece, sensor, **changes).solve(0)

    def solve(self, piece: int, judged: bool = True) -> Recovery:
        judged &= self.judged
        problem, weak, even = self._screened[piece]
        first = sum(len(earlier.y) for earlier, *_ in self._screened[:piece])
        y = self.observation.y[first : first + len(problem.y)].to(self.device)
        rows = self._rows.following(problem.y) if self._rows else gaps.PresentRows(problem.y)
        self._rows, problem = rows, rows.narrowed(problem)
        kinds, parts = [(even == kind).nonzero()[:, 0] for kind in even.unique()], []
        with torch.no_grad(), hardware.exact_float32():
            for part in kinds:
                batch = Batch(select(problem, part), rows, y[part], weak[part], bool(even[part[0]]))
                parts.append(assemble(self, batch, solve_batch(self, batch, judged), judged))
        return Recovery.joined(parts).take(torch.cat(kinds).argsort().cpu().numpy())

    @cached_property
    def _screened(self) -> list[tuple[Problem, Tensor, Tensor]]:
        """Each batch, with which of its vectors are weak and which even."""
        with hardware.exact_float32():
            problems = [(problem, *self._screen(problem)) for problem in self._split()]
        if self.options.check and all(weak.all() for _, weak, _ in problems):
            raise no_linear_component(0)
        if self.choice.explanation:
            log.info("%s", self.choice.explanation)
        if count := sum(int(even.sum()) for *_, even in problems) * (not self.choice.even):
            log.info("%d of %d vectors rise with |A x|, not A x: link=even.", count, self.pictures)
        return problems

    def _split(self) -> list[Problem]:
        problem, method = self._problem(), self.sensor.told_to(self.method)
        if not method.shares_sensor:
            usual = 1 if method.calibrates else self.prior.batch_size(problem.shape)
            return gaps.split_alike(problem, self.options.batch_size or usual)
        values = problem.y.numel() + self.pictures * problem.operator.n / 10
        needed = BYTES_PER_SHARED_VALUE * values
        hardware.require_memory(needed, self.device, "same_sensor=true", "Give fewer vectors.")
        problem = gaps.imputed(problem, lambda alone: Posterior.by(method, alone, self.prior))
        return gaps.split_alike(problem, self.pictures)

    def _screen(self, problem: Problem) -> Screening:
        problem = gaps.PresentRows(problem.y).narrowed(problem)
        return screen(problem, self.choice, self.prior.offset, self.options.link_name)

    def _problem(self) -> Problem:
        observation, options = self.observation, self.options
        labels = torch.full((self.pictures,), options.label or 0, device=self.device)
        y = self.sensor.straightened().masked_fill(observation.weight == 0, torch.nan)
        if gaps.is_blank(y).all():
            raise UserError("y has readings only where A's rows are zero. Check missing= and A.")
        return Problem(
            observation.physical if self.method.calibrates else self.traits.standard,
            gaps.without_blanks(y).to(self.device),
            observation.shape,
            [options.seed] * self.pictures,
            labels=labels if self.prior.classes else None,
            response=self.sensor.response,
            margin=observation.margin,
        )
