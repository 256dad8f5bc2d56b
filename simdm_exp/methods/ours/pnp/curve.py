"""Choosing the inverse link's shape by the likelihood of t = g(y)."""

from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor

from simdm_exp.methods.ours.pnp.evidence import Evidence
from simdm_exp.methods.ours.pnp.model import GaussianProcess
from simdm_exp.methods.ours.pnp.shapes import usual_shapes

NEWTON_STEPS = 8
# A Matern belief about the free correction of ln g': its deviation, and its reach in pieces.
CORRECTION_SPREAD, CORRECTION_REACH = 0.5, 2.0
LOCAL_SHARE = 0.07  # of the picture's values: a row that sees fewer is local
REDUNDANCY, LOCAL_REDUNDANCY = 0.003, 0.025  # how far each reading repeats the others' evidence
CHANCE, LOCAL_CHANCE, PER_READINGS, PER_LEVELS = 0.006, 0.12, 4.0, 0.6  # in nats


class Curve(NamedTuple):
    steps: Tensor
    covariance: Tensor | None = None  # the covariance of the logarithms of its pieces' rises


def tempering(model: GaussianProcess, readings: float, levels: int) -> tuple[float, float]:
    """The weight of the log-likelihood, and what a free curve gains per reading by chance.

    Pictures are not Gaussian, least of all where a row sees few pixels, so the likelihood
    overstates what the readings prove. This only shapes the proposal; held-out readings decide.
    """
    pixels = model.pixels_per_row
    local = 1 / (1 + (pixels / (LOCAL_SHARE * model.operator.n)) ** 4)
    redundancy = REDUNDANCY + LOCAL_REDUNDANCY / pixels**0.5
    by_chance = CHANCE + LOCAL_CHANCE * local + PER_READINGS / readings + PER_LEVELS / levels
    return 1 / (1 + readings * redundancy), by_chance


def straight(evidence: Evidence) -> Curve:
    return Curve(evidence.at_best_gain(evidence.link.y.diff()))


def bent(
    evidence: Evidence,
    score: Callable[[Tensor], Tensor],
    exponent: float,
    chance_gain: float,
    logarithmic: bool = False,
) -> tuple[Curve, float]:
    """The posterior mean of the usual shapes, smoothly corrected if that gains over `chance_gain`.

    `score` is a log-likelihood per reading. `exponent` scales it, since it overstates what readings
    of a real picture can prove. The best score that was reached is returned too.
    """
    link = evidence.link
    shapes, shares = usual_shapes(link.y, logarithmic)
    scores = score(shapes)
    weights = (exponent * evidence.counts.sum() * scores + shares.log()).softmax(0)
    logs = evidence.at_best_gain(shapes[weights > 1e-9]).log()
    weights = weights[weights > 1e-9]
    usual = evidence.at_best_gain((weights @ logs).exp())
    scatter = (link.slope_ratios(logs.exp()) / link.slope_ratios(usual)).log()
    covariance = scatter.T * weights @ scatter

    piece = torch.arange(len(covariance), dtype=covariance.dtype, device=covariance.device)
    apart = (piece[:, None] - piece).abs() / CORRECTION_REACH
    belief = CORRECTION_SPREAD**2 * (1 + apart) * (-apart).exp() + covariance
    free = _corrected(evidence, usual, torch.linalg.inv(belief), exponent)
    best, corrected = float(scores.max()), float(score(free.steps))
    # Phased in, since a switch would let rounding decide between two quite different curves.
    share = min(max((corrected - best) / chance_gain - 1, 0), 1)
    if not share > 0:
        return Curve(usual, covariance), best
    steps = evidence.at_best_gain(usual * (free.steps / usual) ** share)
    return free._replace(steps=steps), best + share * (corrected - best)


def drawn_shapes(
    evidence: Evidence, score: Callable[[Tensor], Tensor], exponent: float, count: int
) -> tuple[Tensor, Tensor]:
    """Systematic draws from the posterior of the usual shapes: their steps, and their shares."""
    shapes, shares = usual_shapes(evidence.link.y, logarithmic=True)
    weights = (exponent * evidence.counts.sum() * score(shapes) + shares.log()).softmax(0)
    marks = (torch.arange(count, device=weights.device) + 0.5) / count
    drawn, repeats = torch.searchsorted(weights.cumsum(0), marks).unique(return_counts=True)
    return evidence.at_best_gain(shapes[drawn]), repeats.double() / count


def _corrected(evidence: Evidence, start: Tensor, precision: Tensor, exponent: float) -> Curve:
    """Gauss-Newton steps in the logarithms of the pieces' rises, with the gain left free."""
    link, hessian = evidence.link, evidence.quadratic_form[:-1, :-1]
    spreading = _hats(link.piece, start.dtype)
    change, counts = torch.zeros_like(precision[0]), spreading @ evidence.counts
    sizes = start.new_tensor([1, 0.5, 0.2, 0.05, 0])[:, None]
    for _ in range(NEWTON_STEPS):
        steps = evidence.at_best_gain(start * (change @ spreading).exp())
        jacobian = link.slope_ratios(spreading * steps)
        pull = jacobian @ (hessian @ link.slope_ratios(steps) + evidence.quadratic_form[:-1, -1])
        fisher = jacobian @ hessian @ jacobian.T + spreading * evidence.counts @ spreading.T
        of_gain = fisher.sum(0)
        curvature = exponent * (fisher - of_gain.outer(of_gain) / of_gain.sum()) + precision
        step = torch.linalg.solve(curvature, exponent * (counts - pull) - precision @ change)
        trials = change + sizes * step / step.abs().max().clamp_min(1)
        merit = exponent * evidence(start * (trials @ spreading).exp())
        change = trials[(merit - (trials @ precision * trials).sum(1) / 2).argmax()]
    steps = evidence.at_best_gain(start * (change @ spreading).exp())
    return Curve(steps, torch.linalg.inv(curvature))


def _hats(piece: Tensor, dtype: torch.dtype) -> Tensor:
    """(pieces, steps): interpolation from the middles of the pieces."""
    sizes = piece.bincount().to(dtype)
    rank = torch.arange(len(piece), device=piece.device) - (sizes.cumsum(0) - sizes)[piece]
    position = (piece + (rank + 0.5) / sizes[piece] - 0.5).clamp(0, len(sizes) - 1)
    return (1 - (position - torch.arange(len(sizes), device=piece.device)[:, None]).abs()).relu()
