"""The noise of a sensor, learned by maximising the likelihood."""

import math
from collections.abc import Sequence

import torch
from torch import Tensor

from simdm_exp.methods.ours.pnp.link import InverseLink
from simdm_exp.methods.ours.pnp.model import GaussianProcess
from simdm_exp.methods.ours.pnp.wiener_fit import WienerFit
from simdm_exp.tensors import interpolate

# Noise after the link starts small: it would excuse any stretch of a saturated tail, and cause one.
FIRST_SHARES = (0.6, 0.02, 0.38)
NAMED_SHARES = (0.4, 0.4, 0.2)
USUAL_NOISE = 0.02  # of the readings' spread
BELIEF_SPREAD, LARGEST_STEP = 2.5, 3.0  # in the logarithm of its variance
MOST_INDEPENDENT = 100  # readings' worth of evidence in a vector: fine texture passes for noise


class NoiseLevel:
    """The variance of g(y): from before the link, from after it, and growing with y as photons'."""

    def __init__(self, model: GaussianProcess, y: Tensor) -> None:
        self.model, self.y, self.shares = model, y, y.new_tensor(FIRST_SHARES)
        self.level = self.believed = math.log(USUAL_NOISE**2 * model.covariance.diagonal.mean())
        self._named: tuple[Tensor, Tensor] | None = None

    def follow(self, y: Tensor, steepness: Tensor) -> None:
        """For readings that have been through a named inverse link, which had these slopes."""
        y, order = y.flatten().sort()
        self._named, self.shares = (y, steepness.flatten()[order]), y.new_tensor(NAMED_SHARES)

    def _slope(self, link: InverseLink, y: Tensor) -> Tensor:
        return link.slope(y) * (interpolate(y, *self._named) if self._named else 1)

    def parts(self, link: InverseLink, y: Tensor) -> Tensor:
        """(3, vectors, m)."""
        after = (self._slope(link, y) / self._slope(link, self.y).median()).square().clamp(max=400)
        light = (self._light(y) / self._light(self.y).mean()).nan_to_num(1).clamp(0, 10)
        parts = torch.stack([torch.ones_like(after), after, after.clamp(max=4) * light])
        return math.exp(self.level) * self.shares.view(3, 1, 1) * parts

    def _light(self, y: Tensor) -> Tensor:
        """A difference of two exposures has the photon noise of the whole scene."""
        if self.model.has_zero_mean_rows:
            return ((y - y.mean(1, keepdim=True)) @ self.model.row_sums).abs()[:, None].expand_as(y)
        return y - self.y.min()

    def refit(self, link: InverseLink, fits: Sequence[WienerFit]) -> None:
        """A scoring step for the level, and MacKay's update for the shares."""
        parts, count = self.parts(link, self.y), self.y.numel()
        w = torch.stack([fit.w for fit in fits])
        variance = torch.stack([fit.sites.variance for fit in fits])
        precision = 1 / (variance + torch.stack([fit.cavity_variance for fit in fits]))
        seen, expected = (parts * w**2).sum((1, 2)), (parts * precision).sum((1, 2))
        trace = float(sum(fit.leverage.trace for fit in fits))
        square = float(sum(fit.leverage.trace_of_square for fit in fits))
        signal, freedom = sum(fit.signal for fit in fits), sum(fit.freedom for fit in fits)

        noisy = float(expected.sum())
        ratio, heard = float(seen.sum()) / noisy, 1.0
        if self._named:
            # Noise that grows with the reading itself would pass for its picture's extremes.
            gentle = parts * (parts[1] <= parts[1].median())
            ratio = float((gentle * w**2).sum() / (gentle * precision).sum())
            heard = float((gentle * precision).sum()) / noisy
        excess = math.log(max(ratio, 1e-9) / max(signal / freedom, 1e-9))
        information = max(square - trace**2 / count, 0) * (noisy / trace) ** 2 / 2
        exponent = heard / (1 + self.y.shape[1] / MOST_INDEPENDENT)
        slope = (
            exponent * excess * noisy * freedom / count / 2
            - (self.level - self.believed) / BELIEF_SPREAD**2
        )
        step = slope / (exponent * information + 1 / BELIEF_SPREAD**2)
        self.level += min(max(step, -LARGEST_STEP), LARGEST_STEP)
        # A smooth photograph has far more contrast than its fine detail would give the model's.
        contrast = self.model.is_small_blur * float(link(self.y).var()) / self.model.typical**2
        least = max(contrast, 1) * self.model.least_noise
        self.level = math.log(max(math.exp(self.level), least))

        if self._named:
            return
        ratios = (seen + 1) / (expected * seen.sum() / noisy + 1)
        self.shares = (self.shares * ratios**2).clamp_min(0.003)
        self.shares /= self.shares.sum()
