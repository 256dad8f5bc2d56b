"""The two steps of a round of SIM-AMP, in the notation of generalised AMP (Rangan, 2011).

The unknown is the direction u = x / ||x||, of n values; the gain enters only around the denoiser.
A is m x n with entries of variance 1, and z = A u. For an i.i.d. A, and without damping:

    output step    p = A u - onsager * s_hat                    (batch, m)
                   s_hat = d/dp ln P(y | z ~ N(p, tau_p))       (batch, m)
                   tau_s = -mean(d s_hat / dp)                  (batch,)
                   r = u + A^T s_hat / (m tau_s)                (batch, *shape)
                   level = ||s_hat|| / (m tau_s)                (batch,)
    input step     x = D(norm * r, norm * level)                (batch, *shape)
                   u = x / length,  length^2 = ||x||^2 + n (norm * level)^2 div D
                   tau_p = 1 - ||u||^2
                   onsager = (norm / length) div D * n / (m tau_s)

div D is the denoiser's mean divergence. Where the rows come from an orthogonal frame, the
denoiser's echo of r is removed from x itself, as in vector AMP (Rangan, Schniter and Fletcher).
"""

import math
from dataclasses import dataclass, fields
from typing import Self

import torch
from torch import Tensor

from simdm_exp.methods.base import Problem
from simdm_exp.methods.ours._link_likelihood import LinkLikelihood
from simdm_exp.methods.ours._spline_likelihood import SplineLikelihood
from simdm_exp.methods.ours.even_likelihood import KnownLikelihood
from simdm_exp.methods.ours.rank_likelihood import Message, RankLikelihood
from simdm_exp.methods.ours.table_likelihood import table_message
from simdm_exp.priors.base import Denoiser
from simdm_exp.priors.gain import GainRule, gain_features
from simdm_exp.priors.spectrum import from_luma_chroma, idct
from simdm_exp.sensing.operator import Operator
from simdm_exp.tensors import norms, per_image

DAMPING = 0.9  # the share of each new message that is taken
PROBE_SIZE = 0.1  # of the noise level
FITTING_STEPS = 2
SMALL_BATCH_PIXELS = 2**15

Likelihood = RankLikelihood | SplineLikelihood | KnownLikelihood | LinkLikelihood


@dataclass
class State:
    """Everything that is carried from round to round, for the images that are still moving."""

    index: Tensor
    probe: Tensor
    norm: Tensor  # the image norm that the denoiser assumes
    u: Tensor  # the estimated direction, shrunk by its uncertainty
    error: Tensor  # its expected squared error
    source: Tensor  # the direction that the measurements are compared with
    tau_p: Tensor  # its expected squared error, and so the variance of each z about p
    onsager: Tensor  # how much of s_hat the denoiser has passed on into A source
    overlap: Tensor  # for a frame: how much of r the denoiser has passed on
    p: Tensor  # A source without that echo
    evidence: Tensor  # the log-likelihood of y under p
    s_hat: Tensor  # the likelihood's slope in p, damped
    tau_s: Tensor  # its curvature, damped
    x_bar: Tensor  # source, damped alike: where the step to r starts
    p_bar: Tensor  # for a frame: p, damped alike
    r: Tensor  # the true direction plus white noise
    level: Tensor  # that noise's standard deviation

    @classmethod
    def blank(cls, problem: Problem, prior: Denoiser, operator: Operator) -> Self:
        batch, device = len(problem.y), problem.device
        blank = torch.zeros(batch, *problem.shape, device=device)
        silent = torch.zeros(batch, operator.m, dtype=torch.float64, device=device)
        # A denoiser's Jacobian is nearly diagonal in the DCT basis, so random signs there measure
        # its trace with far less variance than random signs on the pixels.
        probe = from_luma_chroma(idct(problem.noise().normal(*problem.shape).sign()))
        return cls(
            index=torch.arange(batch, device=device),
            probe=probe,
            norm=problem.full(prior.typical_norm(problem.shape)),
            u=blank,
            error=problem.full(1),
            source=blank,
            tau_p=problem.full(1),
            onsager=problem.full(0),
            overlap=problem.full(0),
            p=silent,
            evidence=problem.full(0, torch.float64),
            s_hat=silent,
            tau_s=problem.full(0, torch.float64),
            x_bar=blank,
            p_bar=silent,
            r=blank,
            level=problem.full(1),
        )

    def select(self, images: Tensor) -> Self:
        return type(self)(*(getattr(self, field.name)[images] for field in fields(self)))

    def store(self, part: Self) -> None:
        for name in (field.name for field in fields(self)):
            setattr(self, name, getattr(self, name).index_copy(0, part.index, getattr(part, name)))

    def turn(self, signs: Tensor) -> None:
        """Go over to -x where the sign is negative. To an even link that is all the same."""
        for name in ("u", "source", "p", "s_hat", "x_bar", "p_bar", "r"):
            setattr(self, name, getattr(self, name) * per_image(signs, getattr(self, name)))


def output_step(
    state: State, operator: Operator, likelihood: Likelihood, first: bool
) -> Likelihood:
    """Turn the current estimate into r, the true direction plus white noise of a known level.

    With damping d, s_hat and tau_s move a share d towards their new values, and x_bar moves a share
    d tau_s(new) / tau_s towards `source`. Then r = x_bar + A^T s_hat / (m tau_s). A frame of F rows
    has taken tau_p / F off the variance of r.
    """
    tau_p = state.tau_p.double()
    if first:
        s_hat, tau_s, state.evidence = likelihood.message(state.p, tau_p)
    else:
        state.p = _prediction(state, operator)
        likelihood = likelihood.fit(state.p, tau_p, FITTING_STEPS)
        s_hat, tau_s, state.evidence = _best_message(likelihood, state.p, tau_p)
    # The two agree when the likelihood is right. With outliers the curvature alone can vanish.
    tau_s = torch.maximum(tau_s, s_hat.square().mean(1) / 2).clamp_min(1e-6)

    share = 1.0 if first else DAMPING
    state.s_hat, state.tau_s = state.s_hat.lerp(s_hat, share), state.tau_s.lerp(tau_s, share)
    information, weight = operator.m * state.tau_s, share * tau_s / state.tau_s
    state.x_bar = state.x_bar.lerp(state.source, per_image(weight, state.r))
    step = operator.adjoint((state.s_hat / information[:, None]).float())
    state.r = state.x_bar + step.view_as(state.r)
    variance = (state.s_hat.square().sum(1) / information.square()).clamp_min(1e-12)
    if frame := _frame_rows(operator):
        state.p_bar = state.p_bar.lerp(state.p, weight[:, None])
        variance = torch.maximum(variance - tau_p / frame, variance / 100)
    state.level = variance.sqrt().float()
    return likelihood


def input_step(
    state: State, operator: Operator, prior: Denoiser, labels: Tensor | None, gain: GainRule | None
) -> None:
    """Denoise r, and measure the denoiser's divergence with a second evaluation.

    By Tweedie's formula the posterior variance is s^2 div D per pixel, which sums to `missing`.
    For a frame of F rows, echo = div D * n / F, and the extrinsic estimate is

        source = (x - echo * noisy) / (1 - echo),    with squared error missing / (1 - echo).

    Both are then divided by the expected length of the true image, to be directions again.
    """
    n, labels = operator.n, None if labels is None else labels[state.index]
    noisy, s = per_image(state.norm, state.r) * state.r, state.norm * state.level
    nudge = per_image(PROBE_SIZE * s, noisy) * state.probe
    x, nudged = denoise_pair(prior, noisy, noisy + nudge, s, labels)
    response = (nudged - x) * nudge
    divergence = (response.mean((1, 2, 3)) / (PROBE_SIZE * s) ** 2).clamp(1 / n, 0.99)

    missing = n * s.square() * divergence
    length = (norms(x).square() + missing).sqrt()
    state.u, state.error = x / per_image(length, x), missing / length.square()
    feedback = divergence * state.norm / length
    if frame := _frame_rows(operator):
        echo = divergence * (n / frame)
        share = per_image(echo, x)
        source = (x - share * noisy) / (1 - share)
        missing = missing / (1 - echo)
        total = norms(source).square() + missing
        state.source, state.tau_p = source / per_image(total.sqrt(), x), missing / total
        state.overlap = echo / (1 - echo) * state.norm / total.sqrt()
        state.onsager = state.overlap * frame / (operator.m * state.tau_s.float())
    else:
        state.source, state.tau_p = state.u, state.error
        state.onsager = feedback * n / (operator.m * state.tau_s.float())
    if gain:
        rms = gain(gain_features(x, state.level * math.sqrt(n), prior.offset))
        state.norm = rms * math.sqrt(n) / norms(state.u).clamp_min(0.3)


def denoise_pair(
    prior: Denoiser, first: Tensor, second: Tensor, s: Tensor, labels: Tensor | None
) -> tuple[Tensor, ...]:
    """In one call if the batch is small, where a call's fixed cost outweighs the extra memory."""
    if first[:, 0].numel() > SMALL_BATCH_PIXELS:
        return prior(first, s, labels), prior(second, s, labels)
    labels = None if labels is None else labels.repeat(2)
    return prior(torch.cat([first, second]), s.repeat(2), labels).chunk(2)


def _frame_rows(operator: Operator) -> int | None:
    """Orthogonal rows are part of a square frame. An i.i.d. matrix is part of an endless one."""
    return operator.n if operator.orthogonal_rows else operator.frame_rows


def _prediction(state: State, operator: Operator) -> Tensor:
    """Each z as the other measurements predict it: without the echo of its own last message."""
    if operator.orthogonal_rows:  # the echo has been taken from the source already
        return operator(state.source).double()
    if not operator.frame_rows:
        return operator(state.source).double() - state.onsager[:, None] * state.s_hat
    # A tall frame leaves the rest of the echo outside the range of A.
    p = operator(state.source + per_image(state.overlap, state.r) * state.r).double()
    return p - state.overlap[:, None] * state.p_bar - state.onsager[:, None] * state.s_hat


def _best_message(likelihood: Likelihood, p: Tensor, tau_p: Tensor) -> Message:
    """For a real z, a free table or a fitted link takes over where it explains y better."""
    if isinstance(likelihood, SplineLikelihood):
        of_ranks = _best_message(likelihood.ranks, p, tau_p)
        return _by_evidence(of_ranks, likelihood.spline_message(p, tau_p))
    model = likelihood.message(p, tau_p)
    if not isinstance(likelihood, RankLikelihood) or p.shape != likelihood.low.shape:
        return model
    return _by_evidence(model, table_message(likelihood.low, likelihood.high, p, tau_p))


def _by_evidence(model: Message, rival: Message) -> Message:
    """The two messages, averaged by the posterior probabilities of their models."""
    choice = torch.sigmoid(rival.evidence - model.evidence)
    s_hat = torch.lerp(model.s_hat, rival.s_hat, choice[:, None])
    tau_s = torch.lerp(model.tau_s, rival.tau_s, choice)
    return Message(s_hat, tau_s, torch.maximum(model.evidence, rival.evidence))
