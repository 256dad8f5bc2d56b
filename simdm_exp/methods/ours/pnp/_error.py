"""A picture's expected error, and the sign-flip surrogate test of whether y belongs to A."""

from typing import NamedTuple

import torch
from torch import Tensor

from simdm_exp.methods.ours.pnp._intervals import Intervals
from simdm_exp.methods.ours.pnp.calibration import Calibration
from simdm_exp.methods.ours.pnp.wiener_fit import WienerFit
from simdm_exp.randomness import Noise
from simdm_exp.tensors import without_margin

DRAWS, SURROGATES = 3, 3
BY_CHANCE = 5.0  # the surrogate statistic of m unrelated readings stays below this over m^1/2
SURROGATE_MARGIN = 0.1
USUAL_SURPRISE = 1.2
LEAST_SURPRISE, RELIEF = 0.05, 0.3  # smaller residuals than expected lower the error by this power
FEW_LEVELS, ERROR_OF_FEW_LEVELS = 5, 6
ERROR_PER_NEGATIVE, SPARSE_SKEWNESS = 25, 2.0


class WienerError(NamedTuple):
    wiener_mse: float  # the Wiener estimate's squared error per pixel
    statistic: float  # ln of how much random signs on the readings raise their misfit
    expected_statistic: float  # the same for pictures sent through this A
    chance: float  # how far from 0 either may be by chance alone
    shown: float = 1.0  # the error of the pixels that are shown, over `wiener_mse`

    @property
    def predictable(self) -> bool:
        """Whether the readings predict each other at all, where this A's are expected to."""
        return self.statistic > min(self.chance, self.expected_statistic - self.margin)

    @property
    def margin(self) -> float:
        """By how much the statistic may fall short of its expectation."""
        return max(self.chance, SURROGATE_MARGIN)


def wiener_error(fit: WienerFit, margin: tuple[int, int] = (0, 0)) -> WienerError:
    """The Wiener MSE and the surrogate statistic, from pictures drawn from the model.

    Readings in the wrong order can have a picture's spectrum, but they do not predict each other.
    """
    model, (t, variance) = fit.model, fit.sites
    noise = Noise(range(model.probes(DRAWS)), t.device)
    truth = model.covariance.draw(noise)
    drawn = model.operator(truth) + (variance / fit.energy).sqrt() * noise.normal(len(t))
    real = (t - (fit.offset + fit.mean) * model.row_sums)[None]
    signs = model.signs[-model.probes(SURROGATES) :]
    parts = [drawn, drawn * signs[: len(drawn)], real, real * signs]
    solved = fit.solve(torch.cat(parts)).split([len(part) for part in parts])
    misfits = [(w * part).sum(1).mean() for w, part in zip(solved, parts, strict=True)]
    error = (truth - model.covariance.pictures(solved[0])).square() * misfits[2] / len(t)
    return WienerError(
        float(error.mean()),
        float((misfits[3] / misfits[2]).log()),
        float((misfits[1] / misfits[0]).log()),
        BY_CHANCE / len(t) ** 0.5,
        float(without_margin(error, margin).mean() / error.mean()),
    )


def held_out_surprise(
    fit: WienerFit, intervals: Intervals, predicted: Tensor, held_out: Tensor
) -> float:
    """The mean squared residual of the held-out readings, over what the Gaussian model expects."""
    sites, _ = intervals.sites(predicted, fit.cavity_variance)
    spread = sites.variance + fit.cavity_variance
    # In this form an open interval counts by how much it can tell.
    expected = fit.cavity_variance / spread
    residuals = (sites.t - predicted) ** 2 * expected / spread
    return float(residuals[held_out].sum() / expected[held_out].sum())


def squared_error(
    lmmse: WienerError,
    calibration: Calibration,
    vector: int,
    x: Tensor,
    z: Tensor,
    held_out: Tensor,
    margin: tuple[int, int] = (0, 0),
) -> float:
    """The expected squared error of a pixel of the final picture x.

    It is the Wiener estimate's, corrected by how the readings depart from the Gaussian model.
    """
    fit, intervals = calibration.fits[vector], calibration.intervals.of(vector)
    ratio = held_out_surprise(fit, intervals, z, held_out) / USUAL_SURPRISE
    surprise = ratio**0.5 if ratio > 1 else max(ratio, LEAST_SURPRISE) ** RELIEF
    error = lmmse.wiener_mse * lmmse.shown * surprise
    wiener, x = (without_margin(v, margin) for v in (calibration.pictures[vector], x))
    # Ringing about a black background is negative too, but then the denoiser predicts far better.
    impossible = _impossible(wiener, x, error) * calibration.non_negative * min(ratio, 1) ** 2
    # Under heavy noise the fit ends with more contrast than the readings bear out.
    error *= min(fit.likely_energy() / fit.energy, 1)
    # Where the denoiser predicts far better than the Gaussian model, the scene is not Gaussian.
    error /= _share_of_statistic(lmmse, fit) ** min(2, 4 * ratio)
    # A few thresholds cannot show how much rougher than the model a picture is.
    error *= 1 + ERROR_OF_FEW_LEVELS * min(FEW_LEVELS / calibration.levels, 1) ** 2
    return error + calibration.link_error + impossible


def _share_of_statistic(lmmse: WienerError, fit: WienerFit) -> float:
    """The surrogate statistic over what is expected of this A and allowed by this noise, up to 1.

    Random signs can raise the misfit at most to that of readings that are noise alone.
    """
    detail = fit.sites.t - (fit.offset + fit.mean) * fit.model.row_sums
    allowed = float((detail.square() / fit.sites.variance).mean().log())
    expected = max(min(lmmse.expected_statistic, allowed), 0)
    return min((max(lmmse.statistic, 0) + lmmse.margin) / (expected + lmmse.margin), 1)


def _impossible(wiener: Tensor, x: Tensor, wiener_mse: float) -> float:
    """The error that negative light betrays.

    A wrong A turns a scene into a random field, which dips below black by more than `wiener_mse`
    explains. So does the background of a small bright object, but then the final picture x is
    far from symmetric about its mean.
    """
    excess = max(float(wiener.clamp(max=0).square().mean()) - wiener_mse, 0)
    skewness = float((((x - x.mean()) / x.std()) ** 3).mean().nan_to_num().clamp_min(0))
    return ERROR_PER_NEGATIVE * excess * max(1 - skewness / SPARSE_SKEWNESS, 0)
