"""SIM-AMP, this project's addition: message passing around the denoiser, blind to the link.

It builds on generalised AMP (Rangan, 2011), denoising-based AMP (Metzler, Maleki and Baraniuk,
2016) and, for orthogonal rows, vector AMP (Rangan, Schniter and Fletcher, 2019). docs/sim-amp.md
has the steps, and docs/phase-retrieval.md what an even link adds to them.
"""

import math
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple, Self

import torch
from pydantic import Field
from torch import Tensor

from simdm_exp.diffusion import ode, schedule
from simdm_exp.diffusion.solver import Solver
from simdm_exp.errors import UserError
from simdm_exp.files import sha256, user_path
from simdm_exp.methods.base import Method, Problem, SideInformation, Work
from simdm_exp.methods.estimate import TupleEstimate
from simdm_exp.methods.ours import sign
from simdm_exp.methods.ours._link_likelihood import LinkLikelihood
from simdm_exp.methods.ours._spline_likelihood import SplineLikelihood
from simdm_exp.methods.ours.amp_error import amp_estimate
from simdm_exp.methods.ours.even_likelihood import EvenRankLikelihood, KnownLikelihood
from simdm_exp.methods.ours.message_passing import Likelihood, State, input_step, output_step
from simdm_exp.methods.ours.rank_likelihood import RankLikelihood
from simdm_exp.methods.ranks import Ranks
from simdm_exp.methods.spectral import LANCZOS_STEPS, belief_in, spectral_start
from simdm_exp.priors.base import Denoiser
from simdm_exp.priors.compact import V1_PRIOR
from simdm_exp.priors.gain import SHIPPED_RULE, GainRule, load_gain_rule, rule_of_generation
from simdm_exp.priors.relay import nfe_after_relay, stand_in_for
from simdm_exp.sensing.even_links import EvenLink, polar
from simdm_exp.sensing.links import Link
from simdm_exp.sensing.operator import Operator
from simdm_exp.settings import Auto, Count, NonNegative, Shape
from simdm_exp.tensors import norms, per_image

FEW_MEASUREMENTS = 18
START_COSINE = 0.7  # that the spectral estimate is taken to have with the truth


class _AmpFields(NamedTuple):
    images: Tensor
    direction: Tensor  # the posterior mean of x / ||x||; its norm is the expected cosine
    z: Tensor  # (batch, m): each A u, as the other measurements predict it; |A u| for an even link


class AmpResult(_AmpFields, TupleEstimate):
    """An `Estimate` that also unpacks as (images, direction, z)."""


class SignedAmpResult(AmpResult):
    """Through an even link, signed pixels leave -images as a second candidate."""

    sign_log_odds: Tensor  # (batch,): how much the prior prefers the first; never negative


class SimAmp(Method):
    needs_iid = True
    shown_by_weights = ("relay",)  # it does nothing to a compact prior

    nfe: Annotated[Count, Field(ge=3)] = 20  # at most; a round costs two, and the last look one
    tolerance: NonNegative = 0.002  # of a round's squared move, over the expected squared error
    gain: Literal["learned", "typical"] = "learned"
    gain_path: str | None = None
    sharpen: Annotated[int, Field(ge=0, strict=True)] = 0  # steps of a closing ODE run
    sharpen_share: Annotated[float, Field(ge=0, le=1)] = 1.0  # of the way from the mean to its end
    link: Literal["monotone", "even", "known"] = "monotone"  # known: it is told the link
    fit_link: bool = False  # a spline fitted to y's values competes with their ranks
    # What an even link costs on top of nfe: rounds that find the picture, then its sign.
    search_nfe: Annotated[Count, Field(ge=sign.EVALUATIONS + 2)] = 16
    # The compact prior finds the picture and its gain, and any other prior only finishes it.
    # `auto` is true unless the gain is set otherwise, which says that the pictures are unusual.
    relay: bool | Auto = "auto"
    relay_nfe: Count = 6  # what that other prior then spends

    @property
    def needs(self) -> frozenset[SideInformation]:
        return frozenset(["link"] if self.link == "known" else [])

    @property
    def retrieves_phase(self) -> bool:
        return True

    @property
    def finishing_nfe(self) -> int | None:
        usual_gain = self.gain == "learned" and not self.gain_path
        relays = usual_gain if self.relay == "auto" else self.relay
        return min(self.relay_nfe, self.nfe) if relays else None

    def title(self, link: Link | None = None) -> str:
        told = ", told the link" if self.link == "known" else ""
        return f"SIM-AMP{told}{', sharpened' if self.sharpen else ''} (ours)"

    def planned_nfe(self, shape: Shape) -> int:
        return self.nfe if self.link == "monotone" else self.nfe + self.search_nfe

    def planned_work(self, shape: Shape, m: int) -> Work:
        nfe = self.planned_nfe(shape)
        return Work(nfe, products=nfe if self.link == "monotone" else nfe + 2 * LANCZOS_STEPS)

    def check(self, link: Link | None, shape: Shape) -> None:
        if self.link == "known":
            _known_link(link)
        elif link and link.even != (self.link == "even"):
            raise UserError(
                f"method.link={self.link} does not describe this measurement. "
                f"Use method.link={'even' if link.even else 'monotone'}."
            )

    def weights_fingerprint(self) -> str | None:
        return self._rule_hash(SHIPPED_RULE)

    def weights_beside(self, generation: int) -> str | None:
        if type(self).weights_fingerprint is not SimAmp.weights_fingerprint:
            return self.weights_fingerprint()  # a subclass with weights of its own
        rule = self._rule_hash(rule_of_generation(generation))
        if self.link == "monotone" or generation == 1:
            return rule
        return "+".join(filter(None, [rule, sha256(V1_PRIOR)]))  # which may judge the sign

    def _rule_hash(self, shipped: Path) -> str | None:
        rule = self._gain_rule(shipped, torch.device("cpu"))
        return sha256(self._rule_file(shipped)) if rule else None

    def _rule_file(self, shipped: Path) -> Path:
        return user_path(self.gain_path) if self.gain_path else shipped

    def for_even_link(self) -> Self:
        return self.model_copy(update={"link": "even"})

    def solve(self, problem: Problem, prior: Denoiser) -> AmpResult:
        even = _known_link(problem.link).even if self.link == "known" else self.link == "even"
        even = even or problem.operator.is_complex
        operator = problem.operator.real_form if even else problem.operator
        finishing = nfe_after_relay(self.finishing_nfe, prior.is_compact)
        stand_in = stand_in_for(prior, problem.shape, problem.device) if finishing else None
        opener = stand_in or prior
        state = State.blank(problem, opener if self.gain == "learned" else prior, operator)
        likelihood, log_odds = self._converge(state, problem, operator, opener, even)
        if stand_in:
            self._hand_over(state, problem, operator, prior, likelihood)
        else:
            _average_with_mirror(state, problem, prior)
        result = AmpResult(self._images(state, problem, prior), state.u, state.p)
        if even:
            result = _for_an_even_link(result, problem, prior.offset, log_odds)
        estimate = amp_estimate(*result, problem, of_light=bool(prior.offset) and not even)
        result.know(**vars(estimate) | {"mirrored": log_odds is not None})
        return result

    def _converge(
        self, everyone: State, problem: Problem, operator: Operator, prior: Denoiser, even: bool
    ) -> tuple[Likelihood, Tensor | None]:
        """Run rounds until each image rests. Returns what was learned of the link and the sign."""
        rule = self._gain_rule(rule_of_generation(prior.generation), problem.device)
        learned: Any = self._likelihood(problem, even)
        if even:
            _start_from_the_spectrum(everyone, problem, prior)
        searching = (self.search_nfe - sign.EVALUATIONS) // 2 if even else 0
        state, likelihood, log_odds = everyone.select(everyone.index), learned, None
        for round_index in range(searching + (self.nfe - 1) // 2):
            likelihood = output_step(state, operator, likelihood, round_index == 0)
            if even and not prior.offset and round_index == searching:
                log_odds = _choose_sign(state, problem, prior)
            before = state.u
            input_step(state, operator, prior, problem.labels, rule)
            everyone.store(state)
            learned = learned.updated(state.index, likelihood)
            if self.tolerance and round_index >= searching:  # here the host waits for the device
                moving = norms(state.u - before).square() > self.tolerance * state.error
                state, likelihood = state.select(moving), likelihood.select(moving)
                if not len(state.index):
                    break
        return learned, log_odds

    def _hand_over(
        self,
        state: State,
        problem: Problem,
        operator: Operator,
        prior: Denoiser,
        likelihood: Likelihood,
    ) -> None:
        """The large prior's rounds, with the norm held, then its last look and the mirror image's.

        A gain rule fits only the prior whose estimates it was trained on.
        """
        budget = min(self.relay_nfe, self.nfe)
        rounds = (budget - 1) // 2  # of two evaluations each, which leaves one or two
        for _ in range(rounds):
            likelihood = output_step(state, operator, likelihood, first=False)
            input_step(state, operator, prior, problem.labels, gain=None)
        if budget % 2 == 0 or budget == 1:
            output_step(state, operator, likelihood, first=False)
            state.u = _look(state, problem, prior, mirrored=False)
        if budget > 1:
            _average_with_mirror(state, problem, prior)

    def _gain_rule(self, shipped: Path, device: torch.device) -> GainRule | None:
        return load_gain_rule(self._rule_file(shipped), device) if self.gain == "learned" else None

    def _likelihood(self, problem: Problem, even: bool) -> Likelihood:
        if self.link == "known":
            link = _known_link(problem.link)
            if isinstance(link, EvenLink):
                return KnownLikelihood(link, problem.y)
            return LinkLikelihood.of(link, problem.y)
        ranks = (EvenRankLikelihood if even else RankLikelihood).of(Ranks.of(problem.y))
        if even or not self.fit_link:
            return ranks
        both = SplineLikelihood.of(ranks, problem.y)
        # Ties rule the spline out. The host looks only where it waits for the device anyway.
        return ranks if self.tolerance and not both.chance.isfinite().any() else both

    def _images(self, state: State, problem: Problem, prior: Denoiser) -> Tensor:
        images = per_image(state.norm, state.u) * state.u
        if self.sharpen:
            images = images.lerp(self._sharpen(state, problem, prior), self.sharpen_share)
        # A few dozen measurements cannot show that the link is weak, so hedge towards grey.
        shrinkage = 1 / (1 + (FEW_MEASUREMENTS / problem.operator.m) ** 2)
        return prior.offset + shrinkage * (images - prior.offset)

    def _sharpen(self, state: State, problem: Problem, prior: Denoiser) -> Tensor:
        """Follow the ODE down from the last noisy estimate: a sample instead of a mean."""
        t = schedule.time_at((state.norm * state.level).double())
        x = per_image(schedule.alpha(t) * state.norm, state.r) * state.r
        solver = Solver(sampling=2, grid="log_snr")
        return ode.sample(problem.denoiser(prior), x, t, self.sharpen, solver)


def _known_link(link: Link | None) -> Link:
    if link is None:
        raise UserError("method.link=known needs a simulated sensor, whose link it can be told.")
    if link.even and not isinstance(link, EvenLink):
        raise UserError("method.link=known needs an even link to derive from EvenLink.")
    return link


def _start_from_the_spectrum(state: State, problem: Problem, prior: Denoiser) -> None:
    """At u = 0 an even link has no slope, so the rounds could never leave it."""
    u, z = spectral_start(problem, prior.offset)
    state.u = state.source = START_COSINE * u
    state.error = state.tau_p = problem.full(1 - START_COSINE**2)
    state.p = START_COSINE * z.double()


def _choose_sign(state: State, problem: Problem, prior: Denoiser) -> Tensor:
    noisy, s = per_image(state.norm, state.r) * state.r, state.norm * state.level
    log_odds = sign.judged_log_odds(prior, noisy, s, problem.labels, problem.noise())
    state.turn(torch.where(log_odds < 0, -1.0, 1.0))
    return log_odds.abs()


def _for_an_even_link(
    result: AmpResult, problem: Problem, offset: float, log_odds: Tensor | None
) -> AmpResult:
    """Amplitudes in place of z, and a direction that shrinks to zero unless they predict y.

    The start is a picture whatever y is, so the rounds alone would believe in one.
    """
    amplitudes, phase = polar(result.z, problem.operator.m)
    amplitudes = amplitudes / math.sqrt(phase.shape[2])
    belief = belief_in(amplitudes, problem, offset)
    direction = per_image(belief, result.direction) * result.direction
    if log_odds is None:
        return AmpResult(result.images, direction, amplitudes)
    signed = SignedAmpResult(result.images, direction, amplitudes)
    signed.know(sign_log_odds=log_odds)
    return signed


def _average_with_mirror(state: State, problem: Problem, prior: Denoiser) -> None:
    """The network's own errors differ on the mirror image of r, and partly cancel."""
    state.u = (state.u + _look(state, problem, prior, mirrored=True)) / 2


def _look(state: State, problem: Problem, prior: Denoiser, mirrored: bool) -> Tensor:
    """u again from r, at its present length, which spares measuring the divergence."""
    axes = (-1,) if mirrored else ()
    noisy = per_image(state.norm, state.r) * state.r
    x = prior(noisy.flip(axes), state.norm * state.level, problem.labels).flip(axes)
    return x * per_image(norms(state.u) / norms(x).clamp_min(1e-12), x)
