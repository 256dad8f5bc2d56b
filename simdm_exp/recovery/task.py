"""One call of `recover`: the checked inputs, and the batches that come of them."""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import torch
from torch import Tensor
from tqdm import tqdm

from simdm_exp import hardware
from simdm_exp.data.images import to_unit
from simdm_exp.errors import UserError
from simdm_exp.methods.base import Method, Problem, diverged
from simdm_exp.methods.batches import select
from simdm_exp.methods.ours.pnp.model import model_of
from simdm_exp.methods.ours.sim_amp import SimAmp
from simdm_exp.methods.ours.sim_pnp import SimPnp
from simdm_exp.recovery import gaps, plain, tones
from simdm_exp.recovery.checks import no_linear_component
from simdm_exp.recovery.choice import choose
from simdm_exp.recovery.dark import guessed_level, is_auto
from simdm_exp.recovery.hints import layout_hints
from simdm_exp.recovery.job import Job
from simdm_exp.recovery.named_links import falls, named_response, within_reach
from simdm_exp.recovery.opening import is_identity, open_acquisition
from simdm_exp.recovery.options import Options
from simdm_exp.recovery.posterior import Posterior, estimate_by, posterior_by, posterior_of, seen
from simdm_exp.recovery.priors import judging_prior, prepared_prior
from simdm_exp.recovery.result import Recovery
from simdm_exp.recovery.screening import Screening, screen
from simdm_exp.recovery.traits import Traits
from simdm_exp.sensing.instruments.combinations import without_blind_rows
from simdm_exp.sensing.operator import Operator
from simdm_exp.settings import explaining

log = logging.getLogger(__name__)

CONSTANT = "Its readings are constant, so they say nothing about the image."
WEAK = "Its readings have no detectable relation to A: too little light, or too few of them."
DIVERGED = "The method diverged."
NOT_IID = "A is not i.i.d., so the error cannot be estimated under an even link."
BYTES_PER_SHARED_VALUE = 700  # of readings and pixels, while one link is fitted to all vectors


class Task(Job):
    def __init__(
        self, matrix: Any, y: Any, shape: Sequence[int] | None, given: dict[str, Any]
    ) -> None:
        with explaining():
            self.options = options = Options.model_validate(given | {"shape": shape})
        self.device = hardware.choose_device(options.device)
        self.acquisition = acquisition = open_acquisition(matrix, y, options, self.device)
        gaps.report(acquisition.y)
        self.constant = gaps.is_constant(acquisition.y)
        if self.constant.all():
            raise UserError(
                "y is constant, so it says nothing about the image. "
                "Check the sensor's threshold and range."
            )
        with hardware.exact_float32():
            self.traits = Traits(acquisition)
            self.choice = choose(acquisition, options, self.traits)
        self.method = self.choice.method
        of_light = is_identity(matrix) or options.psf is not None or options.patterns is not None
        of_light |= options.link_name in ("srgb", "gamma", "transmission", "photons")
        unit = of_light if options.pixels is None else options.pixels == "unit"
        self.prior = prepared_prior(self.method, options, acquisition.shape, self.device, unit)
        self.present = gaps.PresentRows(acquisition.y.to(self.device))
        self.sign = -1 if falls(options, acquisition.y) else 1
        self.response = named_response(options, self._light, self.sign > 0, acquisition.white)

    @property
    def pictures(self) -> int:
        return len(self.acquisition.y)

    @property
    def pieces(self) -> int:
        return len(self._screened)

    @property
    def _light(self) -> Tensor:
        """What a named link explains. A table's readings are as they were read."""
        dark = 0 if self.options.link_name == "table" else self.acquisition.dark or 0
        return self.acquisition.y - dark

    def batches(self, judged: bool = True) -> Iterator[Recovery]:
        """`judged` false spares a method that cannot judge itself the second solver."""
        for piece in tqdm(range(self.pieces), unit="batch", delay=2, disable=None):
            yield self.solve(piece, judged)

    def solve(self, piece: int, judged: bool = True) -> Recovery:
        problem, weak, even = self._screened[piece]
        first = sum(len(earlier.y) for earlier, *_ in self._screened[:piece])
        y = self.acquisition.y[first : first + len(problem.y)].to(self.device)
        self.present = self.present.following(problem.y)
        problem = self.present.narrowed(problem)
        with torch.no_grad(), hardware.exact_float32():
            kinds = [(even == kind).nonzero()[:, 0] for kind in even.unique()]
            parts = [
                self._recover(
                    select(problem, part), y[part], weak[part], bool(even[part[0]]), judged
                )
                for part in kinds
            ]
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
            log.info(
                "%d of %d vectors rise with |A x|, not A x: link=even.", count, len(self.constant)
            )
        return problems

    def _split(self) -> list[Problem]:
        problem, size = self._problem(), self._batch_size()
        if (method := self._informed(self.method)).shares_sensor:
            problem = gaps.imputed(problem, lambda alone: posterior_by(method, alone, self.prior))
        return gaps.split_alike(problem, size)

    def _screen(self, problem: Problem) -> Screening:
        problem = gaps.PresentRows(problem.y).narrowed(problem)
        return screen(problem, self.choice, self.prior.offset, self.options.link_name)

    def _batch_size(self) -> int:
        options, (count, m) = self.options, self.acquisition.y.shape
        if not self._informed(self.method).shares_sensor:
            usual = 1 if self.method.calibrates else self.prior.batch_size(self.acquisition.shape)
            return options.batch_size or usual
        needed = count * BYTES_PER_SHARED_VALUE * (m + self.acquisition.source.n / 10)
        hardware.require_memory(needed, self.device, "same_sensor=true", "Give fewer vectors.")
        return count

    def _problem(self) -> Problem:
        y, options = self._light if self.response else self.acquisition.y, self.options
        y = self.sign * gaps.without_blanks(y).to(self.device)
        y = self.response.inverse(within_reach(y, self.response)) if self.response else y
        labels = torch.full((len(y),), options.label or 0, device=self.device)
        return Problem(
            self._physical if self.method.calibrates else self.traits.standard,
            y,
            self.acquisition.shape,
            [options.seed] * len(y),
            labels=labels if self.prior.classes else None,
            response=self.response,
            margin=self.acquisition.margin,
        )

    @cached_property
    def _physical(self) -> Operator:
        return without_blind_rows(self.acquisition.physical)

    @cached_property
    def _sensor(self) -> dict[str, Any]:
        """What the user's options say of it."""
        options, dark = self.options, self.acquisition.dark
        dark = None if dark is None else self.sign * dark
        if dark is None and is_auto(options.dark) and options.psf is None:
            dark = guessed_level(
                self.sign * self.acquisition.y, model_of(self._physical, self.acquisition.shape)
            )
        link = options.link_name if options.link_name in ("linear", "monotone") else None
        if options.link_name == "transmission":  # beam hardening may still bend it
            dark = None if options.flat is None else 0.0
        elif self.response:
            dark, link = 0.0, "linear"
        known = {"dark": dark, "same_sensor": options.same_sensor or None, "link": link}
        known["strength"] = None if options.strength == 1 else options.strength
        return {name: value for name, value in known.items() if value is not None}

    def _informed(self, method: Method) -> Method:
        if method.calibrates:
            return method.for_sensor(**self._sensor)
        return method.for_sensor(same_sensor=True) if self.options.same_sensor else method

    def _recover(
        self, problem: Problem, y: Tensor, weak: Tensor, even: bool, judged: bool
    ) -> Recovery:
        """`y` is as it was read, and `problem` has only the rows that are present."""
        constant, blank = gaps.is_constant(y), gaps.is_blank(y)
        problem = problem if self.method.calibrates else _with_stand_ins(problem)
        posterior, pictures = self._solve(problem, even, judged)
        lost = diverged(pictures)
        if len(y) == len(self.constant) and (lost | constant).all():
            raise UserError(f"{self.method.title()} diverged. Use its defaults, or another method.")
        pictures = pictures.masked_fill((lost | constant).view(-1, 1, 1, 1), 0)

        faults = [(blank, gaps.BLANK), (constant & ~blank, CONSTANT)]
        faults += [(weak & ~constant, WEAK), (lost & ~constant, DIVERGED)]
        faults += [(whom & ~constant, text) for whom, text in posterior.faults]
        faults.append((torch.full_like(weak, even and not self.choice.iid), NOT_IID))
        if not (even or self.acquisition.structure):
            hints = layout_hints(
                replace(problem, operator=self.present.of(self.acquisition.standard)),
                pictures,
                self.acquisition.pixel_order,
            )
            faults += [
                (weak.new_tensor([hint == text for hint in hints]) & ~constant, text)
                for text in sorted(set(hints) - {""})
            ]
        condemned = torch.stack([whom for whom, _ in faults]).any(0)
        angles = [
            posterior.angles(pictures, centred, problem.margin).masked_fill(condemned, 90)
            for centred in (False, True)
        ]
        said = [found.sentence for found in self.acquisition.findings.values() if found.sentence]
        notes = [*faults, *self._remarks(pictures), *((~constant, text) for text in said)]
        notes += posterior.notes
        images, values = self._shown(pictures, posterior, y, lost | constant)
        sensor = {name: found.value for name, found in self.acquisition.findings.items()}
        recovery = Recovery(
            images.cpu().numpy(),
            angles[0].cpu().numpy(),
            posterior.z.cpu().numpy(),
            (self.sign * problem.y).cpu().numpy(),
            detail_error=angles[1].cpu().numpy(),
            held_out=posterior.held_out.cpu().numpy(),
            link=posterior.link.cpu().numpy(),
            notes=np.array(
                [" ".join(text for whom, text in notes if whom[i]) for i in range(len(y))]
            ),
            mirrored=np.full(len(y), posterior.mirrored),
            method=np.full(len(y), self.method.title()),
            sensor=np.array([{**found, **sensor} for found in posterior.sensor or [{}] * len(y)]),
            values=values.cpu().numpy(),
            plain=self._plain(problem).cpu().numpy() if judged and not even else None,
            residual=plain.residuals(posterior.z, posterior.link, problem.y).cpu().numpy(),
        )
        recovery = self.present.widened(recovery, y)
        frame = self.acquisition.frame or (-1,)
        return replace(recovery, residual=recovery.residual.reshape(len(y), *frame))

    def tones(self, values: Tensor) -> Tensor:
        """A photograph's `values`, encoded as its readings are. It needs `acquisition.white`."""
        assert self.acquisition.white
        return tones.in_tones(values, self.acquisition.white, self.response)

    def _shown(
        self, pictures: Tensor, posterior: Posterior, y: Tensor, empty: Tensor
    ) -> tuple[Tensor, Tensor]:
        """`images` and `values`."""
        acquisition = self.acquisition
        pictures = acquisition.shown(pictures)
        if posterior.values is None:
            return to_unit(pictures), (pictures + 1) / 2
        values = acquisition.shown(posterior.values / acquisition.unit).nan_to_num()
        images = to_unit(pictures)
        if acquisition.white:
            light = (y - (acquisition.dark or 0))[:, self.present.mask]
            kept = tones.keeps_its_tones(values, light, acquisition.white) | bool(self.response)
            for index in (kept & ~empty).nonzero()[:, 0].tolist():
                shown = values[index]
                if posterior.sensor[index].get("link") == "bent":
                    shown = tones.through_learned_link(shown, posterior.link[index], light[index])
                images[index] = self.tones(shown)
        return images, values

    def _plain(self, problem: Problem) -> Tensor:
        if hasattr(source := self.acquisition.source, "plain"):  # such as filtered back-projection
            y = problem.y.new_full((len(problem.y), source.m), torch.nan)
            y[:, self.present.mask] = problem.y
            return plain.stretched(source.plain(y.float()).flatten(1)).view(-1, *problem.shape)
        return self.acquisition.shown(plain.plain_pictures(seen(problem), self.choice.iid))

    def _solve(self, problem: Problem, even: bool, judged: bool) -> tuple[Posterior, Tensor]:
        """The pictures, and what the method believes of them, or else one of our two solvers."""
        method = self._informed(self.method)
        method = (method.for_even_link() or method) if even else method
        estimate = estimate_by(method, problem, self.prior)
        posterior = posterior_of(estimate, problem, self.prior.offset)
        suited = self.choice.iid or even or not method.needs_iid
        if (estimate.error is not None and suited) or not judged:
            return posterior, posterior.pictures
        prior = judging_prior(self.prior, self.options, self.device)
        if self.choice.iid:
            judge: Method = SimAmp(link="even" if even else "monotone")
            operator = self.traits.standard
        else:
            judge, operator = self._informed(SimPnp()), self._physical
        problem = replace(problem, operator=self.present.of(operator))
        other = posterior_by(judge, problem, prior)
        if estimate.error is None:
            other.take_notes(estimate)
        return other, posterior.pictures

    def _remarks(self, pictures: Tensor) -> list[tuple[Tensor, str]]:
        if self.prior.offset:
            return []
        washed_out = (pictures > -0.02).float().mean((1, 2, 3)) > 0.99
        text = "Nothing is darker than mid-grey. If black measures as 0, add pixels=unit."
        return [(washed_out & (pictures.amax((1, 2, 3)) > 0), text)]


def _with_stand_ins(problem: Problem) -> Problem:
    """For constant vectors, since most methods divide by the spread of y."""
    y = problem.y
    constant = y.amin(1, keepdim=True) == y.amax(1, keepdim=True)
    return replace(problem, y=torch.where(constant, torch.arange(y.shape[1]).to(y) % 2, y))
