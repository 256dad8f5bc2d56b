"""SIM-AMP, this project's addition: message passing around the denoiser, blind to the link.

It builds on generalised AMP (Rangan, 2011), denoising-based AMP (Metzler, Maleki and Baraniuk,
2016) and, for orthogonal rows, vector AMP (Rangan, Schniter and Fletcher, 2019). The state is the
direction u = x / ||x||; the gain enters only around the denoiser. docs/sim-amp.md has the steps.
"""

import math
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Annotated, Literal, NamedTuple, Self

import torch
from pydantic import Field
from torch import Tensor

from simdm_exp.diffusion import ode, schedule
from simdm_exp.diffusion.solver import Solver
from simdm_exp.files import sha256
from simdm_exp.methods.base import Method, Problem, Work
from simdm_exp.methods.ours.rank_likelihood import RankLikelihood
from simdm_exp.methods.ours.table_likelihood import table_message
from simdm_exp.methods.ranks import Ranks
from simdm_exp.priors.base import Denoiser
from simdm_exp.priors.gain import SHIPPED_RULE, gain_features, load_gain_rule
from simdm_exp.priors.spectrum import from_luma_chroma, idct
from simdm_exp.sensing.links import Link
from simdm_exp.sensing.operator import Operator
from simdm_exp.settings import Count, NonNegative, Shape
from simdm_exp.tensors import norms, per_image

DAMPING = 0.9  # the share of each new message that is taken
PROBE_SIZE = 0.1  # of the noise level
FITTING_STEPS = 2
FEW_MEASUREMENTS = 18
SMALL_BATCH_PIXELS = 2**15


class AmpResult(NamedTuple):
    images: Tensor
    direction: Tensor  # the posterior mean of x / ||x||; its norm is the expected cosine
    z: Tensor  # (batch, m): each measurement's A u, as predicted from the other measurements


@dataclass
class _State:
    """Everything that is carried from round to round, for the images that are still moving."""

    index: Tensor
    probe: Tensor
    norm: Tensor  # the image norm that the denoiser assumes
    u: Tensor  # the estimated direction, shrunk by its uncertainty
    error: Tensor  # its expected squared error
    source: Tensor  # the direction that the measurements are compared with
    t_p: Tensor  # its expected squared error
    onsager: Tensor  # how much of g the denoiser has passed on into A source
    p: Tensor  # A source without that echo
    g: Tensor  # the likelihood's slope in p, damped
    t_g: Tensor  # its curvature, damped
    anchor: Tensor  # source, damped alike
    r: Tensor  # the true direction plus white noise
    level: Tensor  # that noise's standard deviation

    def select(self, images: Tensor) -> Self:
        return type(self)(*(getattr(self, field.name)[images] for field in fields(self)))

    def store(self, part: Self) -> None:
        for name in (field.name for field in fields(self)):
            setattr(self, name, getattr(self, name).index_copy(0, part.index, getattr(part, name)))


class SimAmp(Method):
    needs_iid = True

    nfe: Annotated[Count, Field(ge=3)] = 20  # at most; a round costs two, and the last look one
    tolerance: NonNegative = 0.002  # of a round's squared move, over the expected squared error
    gain: Literal["learned", "typical"] = "learned"
    gain_path: str | None = None
    sharpen: Annotated[int, Field(ge=0, strict=True)] = 0  # steps of a closing ODE run

    def title(self, link: Link | None = None) -> str:
        return "SIM-AMP, sharpened (ours)" if self.sharpen else "SIM-AMP (ours)"

    def planned_work(self, shape: Shape, m: int) -> Work:
        return Work(self.nfe, products=self.nfe)

    @property
    def _rule_file(self) -> Path:
        return Path(self.gain_path).expanduser() if self.gain_path else SHIPPED_RULE

    def weights_fingerprint(self) -> str | None:
        if self.gain == "typical":
            return None
        load_gain_rule(self._rule_file, torch.device("cpu"))
        return sha256(self._rule_file)

    def __call__(self, problem: Problem, prior: Denoiser) -> Tensor:
        return self.solve(problem, prior).images

    def solve(self, problem: Problem, prior: Denoiser) -> AmpResult:
        everyone = _initial_state(problem, prior)
        state, likelihood = everyone.select(everyone.index), RankLikelihood.of(Ranks.of(problem.y))
        for round_index in range((self.nfe - 1) // 2):
            before = state.u
            likelihood = _consult_measurements(
                state, problem.operator, likelihood, round_index == 0
            )
            self._consult_prior(state, problem, prior)
            everyone.store(state)
            if self.tolerance:  # the one place where the host waits for the device
                moving = norms(state.u - before).square() > self.tolerance * state.error
                state, likelihood = state.select(moving), likelihood.select(moving)
                if not len(state.index):
                    break
        everyone.u = (everyone.u + _mirrored_estimate(everyone, problem, prior)) / 2
        images = per_image(everyone.norm, everyone.u) * everyone.u
        if self.sharpen:
            images = self._sharpen(everyone, problem, prior)
        # A few dozen measurements cannot show that the link is weak, so hedge towards grey.
        trust = 1 / (1 + (FEW_MEASUREMENTS / problem.operator.m) ** 2)
        return AmpResult(prior.offset + trust * (images - prior.offset), everyone.u, everyone.p)

    def _consult_prior(self, state: _State, problem: Problem, prior: Denoiser) -> None:
        """Denoise r, and measure the denoiser's divergence with a second evaluation."""
        n, labels = problem.operator.n, problem.labels
        labels = None if labels is None else labels[state.index]
        noisy, s = per_image(state.norm, state.r) * state.r, state.norm * state.level
        nudge = per_image(PROBE_SIZE * s, noisy) * state.probe
        x, nudged = _denoise_pair(prior, noisy, noisy + nudge, s, labels)
        response = (nudged - x) * nudge
        divergence = (response.mean((1, 2, 3)) / (PROBE_SIZE * s) ** 2).clamp(1 / n, 0.99)

        missing = n * s.square() * divergence
        length = (norms(x).square() + missing).sqrt()
        state.u, state.error = x / per_image(length, x), missing / length.square()
        feedback = divergence * state.norm / length
        if problem.operator.orthogonal_rows:
            share = per_image(divergence, x)
            source = (x - share * noisy) / (1 - share)
            missing = missing / (1 - divergence)
            total = norms(source).square() + missing
            state.source, state.t_p = source / per_image(total.sqrt(), x), missing / total
        else:
            state.source, state.t_p = state.u, state.error
            state.onsager = feedback * n / (problem.operator.m * state.t_g.float())
        if self.gain == "learned":
            features = gain_features(x, state.level * math.sqrt(n), prior.offset)
            rms = load_gain_rule(self._rule_file, x.device)(features)
            state.norm = rms * math.sqrt(n) / norms(state.u).clamp_min(0.3)

    def _sharpen(self, state: _State, problem: Problem, prior: Denoiser) -> Tensor:
        """Follow the ODE down from the last noisy estimate: a sample instead of a mean."""
        t = schedule.time_at((state.norm * state.level).double())
        x = per_image(schedule.alpha(t) * state.norm, state.r) * state.r
        solver = Solver(sampling=2, grid="log_snr")
        return ode.sample(problem.denoiser(prior), x, t, self.sharpen, solver)


def _denoise_pair(
    prior: Denoiser, first: Tensor, second: Tensor, s: Tensor, labels: Tensor | None
) -> tuple[Tensor, ...]:
    """In one call if the batch is small, where a call's fixed cost outweighs the extra memory."""
    if first[:, 0].numel() > SMALL_BATCH_PIXELS:
        return prior(first, s, labels), prior(second, s, labels)
    labels = None if labels is None else labels.repeat(2)
    return prior(torch.cat([first, second]), s.repeat(2), labels).chunk(2)


def _mirrored_estimate(state: _State, problem: Problem, prior: Denoiser) -> Tensor:
    """u again, from the mirror image of r. The network's own errors differ, and partly cancel."""
    noisy = per_image(state.norm, state.r) * state.r
    x = prior(noisy.flip(-1), state.norm * state.level, problem.labels).flip(-1)
    return x * per_image(norms(state.u) / norms(x).clamp_min(1e-12), x)


def _initial_state(problem: Problem, prior: Denoiser) -> _State:
    batch, device = len(problem.y), problem.device
    blank = torch.zeros(batch, *problem.shape, device=device)
    silent = torch.zeros(batch, problem.operator.m, dtype=torch.float64, device=device)
    # A denoiser's Jacobian is nearly diagonal in the DCT basis, so random signs there measure its
    # trace with far less variance than random signs on the pixels.
    probe = from_luma_chroma(idct(problem.noise().normal(*problem.shape).sign()))
    return _State(
        index=torch.arange(batch, device=device),
        probe=probe,
        norm=problem.full(prior.typical_norm(problem.shape)),
        u=blank,
        error=problem.full(1),
        source=blank,
        t_p=problem.full(1),
        onsager=problem.full(0),
        p=silent,
        g=silent,
        t_g=problem.full(0, torch.float64),
        anchor=blank,
        r=blank,
        level=problem.full(1),
    )


def _consult_measurements(
    state: _State, operator: Operator, likelihood: RankLikelihood, first: bool
) -> RankLikelihood:
    """Turn the current estimate into r, the true direction plus white noise of a known level."""
    t_p = state.t_p.double()
    if first:
        g, t_g, _ = likelihood.message(state.p, t_p)
    else:
        state.p = operator(state.source).double() - state.onsager[:, None] * state.g
        likelihood = likelihood.fit(state.p, t_p, FITTING_STEPS)
        increasing = likelihood.message(state.p, t_p)
        free = table_message(likelihood.low, likelihood.high, state.p, t_p)
        choice = torch.sigmoid(free.evidence - increasing.evidence)
        g = torch.lerp(increasing.g, free.g, choice[:, None])
        t_g = torch.lerp(increasing.t_g, free.t_g, choice)
    # The two agree when the likelihood is right. With outliers the curvature alone can vanish.
    t_g = torch.maximum(t_g, g.square().mean(1) / 2).clamp_min(1e-6)

    share = 1.0 if first else DAMPING
    state.g, state.t_g = state.g.lerp(g, share), state.t_g.lerp(t_g, share)
    information = operator.m * state.t_g
    state.anchor = state.anchor.lerp(state.source, per_image(share * t_g / state.t_g, state.r))
    step = operator.adjoint((state.g / information[:, None]).float())
    state.r = state.anchor + step.view_as(state.r)
    variance = (state.g.square().sum(1) / information.square()).clamp_min(1e-12)
    if operator.orthogonal_rows:
        variance = torch.maximum(variance - t_p / operator.n, variance / 100)
    state.level = variance.sqrt().float()
    return likelihood
