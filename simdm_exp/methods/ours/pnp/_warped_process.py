"""One sensor's link, zero and noise, refitted in rounds."""

import copy
from collections.abc import Callable
from statistics import fmean
from typing import Literal, Self

import torch
from torch import Tensor

from simdm_exp.methods.ours.pnp._intervals import Intervals, centres
from simdm_exp.methods.ours.pnp.curve import Curve, bent, drawn_shapes, straight, tempering
from simdm_exp.methods.ours.pnp.evidence import Evidence, RobustEvidence
from simdm_exp.methods.ours.pnp.link import InverseLink
from simdm_exp.methods.ours.pnp.model import GaussianProcess
from simdm_exp.methods.ours.pnp.noise import NoiseLevel
from simdm_exp.methods.ours.pnp.tone import extremes
from simdm_exp.methods.ours.pnp.wiener_fit import LEAST_ENERGY, WienerFit

# A "presumed" link is straight by a physical law, and bends only on strong evidence.
LinkKind = Literal["auto", "presumed", "linear", "monotone"]
Ends = tuple[Tensor, Tensor]

FEW_LEVELS, MOST_SCORED = 32, 2048
NEAR = 0.25  # of the readings' range


class WarpedProcess:
    """A warped Gaussian process. With g the inverse link, K = A P A^T and D the noise, it raises

        ln N(g(y); A mean, K + D) + sum of ln g'(y).

    g is a spline. With s (pieces,) the ratios of its new slopes to the present ones, the updates of
    its coefficients and its offset are u = `_to_updates` (s, 1), where u ends in 1. The misfit is
    u^T `_quadratic_form` u, so one solve in K + D scores every curve.
    """

    def __init__(
        self, model: GaussianProcess, y: Tensor, ends: Ends, offset: float, dark: float | None
    ) -> None:
        self.model, self.ends, self.offset, self.dark = model, ends, offset, dark
        self.readings, self.y, self.levels = y, centres(*ends), len(y.unique())
        self.fits = [WienerFit(model, offset) for _ in y]
        variance, lit = model.covariance.diagonal.mean(), offset * model.row_sums
        link = InverseLink.identity(y)
        t = (link.y - y.mean()) * (variance + lit.var()).sqrt() / y.std() + lit.mean()
        self.link, self.is_bent = link._replace(t=t), False
        self.reach = NEAR  # how far below the readings a curve is extended to a dark level
        self.noise = NoiseLevel(model, y)
        self.advantage = 0.0  # of its curve over the line, in log-likelihood per reading
        self.logarithmic = False  # as for `usual_shapes`
        self._held: Curve | None = None

    def copy(self) -> Self:
        """One that can be refitted by itself."""
        other = copy.copy(self)
        other.fits, other.noise = [*map(copy.copy, self.fits)], copy.copy(self.noise)
        return other

    @property
    def pinned(self) -> bool:
        return self._pins(self.dark)

    def intervals(self, y: Tensor, ends: Ends) -> Intervals:
        low, high = (self.link(end) for end in ends)
        return Intervals(low, high, self.noise.parts(self.link, y).sum(0))

    def refit(self, kind: LinkKind) -> None:
        link = self._fitted_link = self.link
        # A straight line can only be stretched as a whole, which spares most of the solving.
        whole = torch.ones_like(link.rises)
        self._merge = whole[None] if kind == "linear" else whole.diag()
        intervals = self.intervals(self.readings, self.ends)
        for vector, (fit, y) in enumerate(zip(self.fits, self.y, strict=True)):
            directions = [self._merge @ link.pieces(y), torch.ones_like(y)[None]]
            fit.update_sites(intervals.of(vector), torch.cat(directions))
        self._quadratic_form = torch.stack([fit.quadratic_form for fit in self.fits]).sum(0)
        self._counts = link.counts(self.y, torch.stack([fit.widening for fit in self.fits]))
        self._to_updates = self._updates_of_ratios(self.dark)
        self._curve = self._choose(kind, self._evidence(self._to_updates))
        updates = self._updates(self._to_updates, self._curve.steps)
        for fit in self.fits:
            fit.update_cavities(updates)
        self.noise.refit(link, self.fits)
        # Pictures differ in contrast, and that must pass neither for noise nor for a bend.
        energies = [fit.likely_energy() for fit in self.fits]
        for fit, energy in zip(self.fits, energies, strict=True):
            fit.energy = max(energy / fmean(energies), LEAST_ENERGY)
        self.link = link.reshaped(self._curve.steps, updates[-2])

    def forget_noise(self) -> None:
        """Start the noise again. Under a wrong link misfit passes for it, and is slow to leave."""
        self.noise = NoiseLevel(self.model, self.noise.y)

    def drawn_curves(self, draws: int, exponent: float) -> tuple[Tensor, Tensor]:
        """(curves, steps) from the posterior, tempered further by `exponent`, with shares."""
        evidence, readings = self._evidence(self._to_updates), max(float(self._counts.sum()), 1)
        exponent *= tempering(self.model, readings, self.levels)[0]
        return drawn_shapes(evidence, self._score(evidence), exponent, draws)

    def hold(self, steps: Tensor) -> None:
        """Take a curve of this shape, and from now on refit only its gain and offset."""
        self._held = self._curve._replace(steps=steps)
        self.refit("monotone")  # this round still weighs the readings under the old curve
        self.forget_noise()
        self.refit("monotone")

    def pictures(self, updates: Tensor | None = None) -> Tensor:
        updates = self._updates(self._to_updates, self._curve.steps) if updates is None else updates
        return torch.cat([fit.pictures(updates[None]) for fit in self.fits]) + self.offset

    def zero_could_be_dark(self) -> bool:
        """Most sensors read 0 in the dark. That is believed if the darkest part comes out black."""
        if not self._pins(0.0):
            return False
        lowest, highest = extremes(self.readings, 0.02)
        if self.model.may_read_darkness and not self.is_bent and abs(lowest) < 0.03 * highest:
            return True  # some rays saw nothing, and read 0
        to_updates, steps = self._updates_of_ratios(0.0), self._curve.steps
        pinned = self._evidence(to_updates)
        loss = float(self._evidence(self._to_updates)(steps) - pinned(steps))
        pictures = self.pictures(self._updates(to_updates, pinned.at_best_gain(steps)))
        darkest, brightest = extremes(pictures, 0.01)
        return loss < 5 + 0.01 * self.y.numel() and abs(darkest) < 0.25 * brightest

    def variances(self) -> tuple[float, float, float]:
        """Variances of the offset, and of the strongest picture's mean and, by the link, pixels."""
        fit, (steps, covariance) = max(self.fits, key=lambda fit: fit.energy), self._curve
        offset_variance = 0.0 if self.pinned else float(1 / self._quadratic_form[-2, -2])
        of_mean = float(1 / fit.mean_precision + fit.means[-2] ** 2 * offset_variance)
        if covariance is None:
            return offset_variance, of_mean, 0.0
        slope_ratios = self._fitted_link.slope_ratios(steps)
        picture = fit.pictures(self._updates(self._to_updates, steps)[None]).flatten() + self.offset
        changes = fit.pictures((self._to_updates[:, :-1] * slope_ratios).T).flatten(1)
        detail = picture - picture.mean()
        changes -= (changes @ detail / detail.square().sum()).outer(picture)  # gain is no error
        means, covariance = changes.mean(1), covariance.float()
        changes -= means[:, None]
        of_pixels = float((covariance @ changes * changes).sum()) / len(picture)
        of_mean += 0 if self.pinned else float(means @ covariance @ means)
        return offset_variance, of_mean, of_pixels

    def _choose(self, kind: LinkKind, evidence: Evidence) -> Curve:
        if self.levels == 2:  # one threshold has no slope
            return Curve(self.link.t.diff())
        if self._held is not None:
            return self._held._replace(steps=evidence.at_best_gain(self._held.steps))
        line = straight(evidence)
        if kind == "linear":
            return line
        score, readings = self._score(evidence), max(float(self._counts.sum()), 1)
        exponent, chance_gain = tempering(self.model, readings, self.levels)
        curve, best = bent(evidence, score, exponent, chance_gain, self.logarithmic)
        self.advantage, self.is_bent = best - float(score(line.steps)), True
        return curve

    def _score(self, evidence: Evidence) -> Callable[[Tensor], Tensor]:
        """The log-likelihood of curves per reading. Wide intervals' residuals have no tails."""
        count, m = self.y.shape
        if self.levels >= FEW_LEVELS:
            rows = self.model.shuffled[: max(MOST_SCORED // count, min(m, MOST_SCORED // 16))]
            residuals = torch.stack(
                [(fit.weights * fit.spread)[:, rows] for fit in self.fits], dim=1
            )
            weights = torch.stack([fit.widening[rows] for fit in self.fits])
            counts = self.link.counts(self.y[:, rows], weights)
            by_ratio = torch.tensordot(self._to_updates.T, residuals, 1)
            return RobustEvidence(evidence, by_ratio, weights, counts).per_reading
        return lambda steps: evidence(steps) / self._counts.sum()

    def _pins(self, dark: float | None) -> bool:
        """Whether this dark reading fixes the offset."""
        if dark is None or self.levels < 8:
            return False
        lowest, highest = self.link.y[[0, -1]].tolist()
        return not self.is_bent or dark > lowest - self.reach * (highest - lowest)

    def _updates_of_ratios(self, dark: float | None) -> Tensor:
        """The matrix from (slope ratios, 1) to updates, with the offset pinned or at its best."""
        link, changes = self._fitted_link, self._merge / self._merge.sum(1, keepdim=True)
        changes = torch.cat([changes, -changes.sum(1, keepdim=True)], dim=1)
        one = torch.zeros_like(changes[:1])
        one[0, -1] = 1
        if self._pins(dark):
            zero, span = self.y.new_tensor([dark]), link.y[-1] - link.y[0]
            far = zero < link.y[0] - NEAR * span  # there the mean slope is safer than the last
            climbed = link.rises[:, None] * (zero - link.y[0]) / span if far else link.pieces(zero)
            shift = -(link.t[0] + climbed.sum()) * one - (self._merge @ climbed).T @ changes
        else:
            of_offset = self._quadratic_form[-2:-1]
            shift = -(of_offset[:, :-2] @ changes + of_offset[:, -1] * one) / of_offset[:, -2]
        return torch.cat([changes, shift, one])

    def _updates(self, to_updates: Tensor, steps: Tensor) -> Tensor:
        return to_updates[:, :-1] @ self._fitted_link.slope_ratios(steps) + to_updates[:, -1]

    def _evidence(self, to_updates: Tensor) -> Evidence:
        by_ratios = to_updates.T @ self._quadratic_form @ to_updates
        return Evidence(self._fitted_link, by_ratios, self._counts)
