"""Two likelihoods of a curve for the inverse link, given as its rises from step to step."""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from simdm_exp.methods.ours.pnp.link import InverseLink

CURVES_AT_ONCE = 128


class Evidence(NamedTuple):
    """Under the Gaussian model: counts . ln(its steps) - (s, 1) form (s, 1)^T / 2.

    s holds the ratios of its slopes to those of the present `link`.
    """

    link: InverseLink
    quadratic_form: Tensor
    counts: Tensor

    def at_best_gain(self, steps: Tensor) -> Tensor:
        s = self.link.slope_ratios(steps)
        square = (s @ self.quadratic_form[:-1, :-1] * s).sum(-1).clamp_min(1e-100)
        cross = s @ self.quadratic_form[:-1, -1]
        gain = ((cross**2 + 4 * square * self.counts.sum()).sqrt() - cross) / (2 * square)
        return steps * gain[..., None]

    def __call__(self, steps: Tensor) -> Tensor:
        """At each curve's best gain. One that rounding has flattened is impossible."""
        steps = self.at_best_gain(steps)
        s = self.link.slope_ratios(steps)
        hessian, cross = self.quadratic_form[:-1, :-1], self.quadratic_form[:-1, -1]
        misfit = (s @ hessian * s).sum(-1) / 2 + s @ cross
        return (steps.log() @ self.counts - misfit).nan_to_num(-torch.inf, neginf=-torch.inf)


class RobustEvidence(NamedTuple):
    """The likelihood of each reading given the others, with tails as heavy as suits it.

    Edges and empty backgrounds make a few residuals huge and most of them tiny. The Gaussian model
    would bend the link to even them out. Here they follow exp(-|r|^p) for the best of p = 2, 1,
    1/2 and 1/4, at a scale that is each vector's own.
    """

    gaussian: Evidence
    residuals: Tensor  # (pieces + 1, vectors, rows): as a linear function of (s, 1)
    weights: Tensor  # (vectors, rows)
    counts: Tensor  # of those rows, by step

    def per_reading(self, steps: Tensor) -> Tensor:
        flat = self.gaussian.at_best_gain(steps).view(-1, steps.shape[-1])
        scores = torch.cat([self._score(part) for part in flat.split(CURVES_AT_ONCE)])
        return scores.nan_to_num(-torch.inf, -torch.inf, -torch.inf).view(steps.shape[:-1])

    def _score(self, steps: Tensor) -> Tensor:
        s, sizes = self.gaussian.link.slope_ratios(steps), self.weights.sum(1).clamp_min(1e-9)
        powers = (torch.tensordot(s, self.residuals[:-1], 1) + self.residuals[-1]).float().square_()
        fits = []
        for p in (2, 1, 0.5, 0.25):
            mean = ((powers * self.weights.float()).sum(2) / sizes).clamp_min(1e-30)
            fits.append(-(((p * mean).log() + 1) / p + math.lgamma(1 + 1 / p)) @ sizes)
            powers.sqrt_()
        return (torch.stack(fits).amax(0) + steps.log() @ self.counts) / self.counts.sum()
