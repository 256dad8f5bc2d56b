"""How wrong a picture may be: what A leaves unseen, and whether the readings agree with A."""

from typing import NamedTuple

import torch
from torch import Tensor

from simdm_exp.methods.ours.pnp.calibration import Calibration
from simdm_exp.methods.ours.pnp.cells import Cells
from simdm_exp.methods.ours.pnp.wiener_fit import WienerFit
from simdm_exp.randomness import Noise
from simdm_exp.tensors import without_margin

DRAWS, SURROGATES = 3, 3
BY_CHANCE = 5.0  # the surrogate statistic of m unrelated readings stays below this over m^1/2
COHERENCE_MARGIN = 0.1
USUAL_SURPRISE = 1.2
LEAST_SURPRISE, RELIEF = 0.05, 0.3  # smaller misses than expected lower the error by this power
FEW_LEVELS, ERROR_OF_FEW_LEVELS = 5, 6
ERROR_PER_NEGATIVE, SPARSE_SKEWNESS = 25, 2.0


class GaussianDoubt(NamedTuple):
    unseen: float  # the Wiener estimate's squared error per pixel
    coherence: float  # ln of how much random signs on the readings raise their misfit
    expected_coherence: float  # the same for pictures sent through this A
    chance: float  # how far from 0 either may be by chance alone
    shown: float = 1.0  # the error of the pixels that are shown, over `unseen`

    @property
    def coherent(self) -> bool:
        """Whether the readings predict each other at all, where this A's are expected to."""
        return self.coherence > min(self.chance, self.expected_coherence - self.margin)

    @property
    def margin(self) -> float:
        """By how much the statistic may fall short of its expectation."""
        return max(self.chance, COHERENCE_MARGIN)


def gaussian_doubt(fit: WienerFit, margin: tuple[int, int] = (0, 0)) -> GaussianDoubt:
    """Pictures drawn from the model are recovered beside the real readings, in one solve.

    Readings in the wrong order can have a picture's spectrum, but they do not predict each other.
    """
    model, (t, variance) = fit.model, fit.sites
    noise = Noise(range(model.probes(DRAWS)), t.device)
    truth = model.natural.draw(noise)
    drawn = model.operator(truth) + (variance / fit.energy).sqrt() * noise.normal(len(t))
    real = (t - (fit.offset + fit.mean) * model.flat)[None]
    signs = model.signs[-model.probes(SURROGATES) :]
    parts = [drawn, drawn * signs[: len(drawn)], real, real * signs]
    solved = fit.solve(torch.cat(parts)).split([len(part) for part in parts])
    misfits = [(w * part).sum(1).mean() for w, part in zip(solved, parts, strict=True)]
    error = (truth - model.natural.pictures(solved[0])).square() * misfits[2] / len(t)
    return GaussianDoubt(
        float(error.mean()),
        float((misfits[3] / misfits[2]).log()),
        float((misfits[1] / misfits[0]).log()),
        BY_CHANCE / len(t) ** 0.5,
        float(without_margin(error, margin).mean() / error.mean()),
    )


def held_out_surprise(fit: WienerFit, cells: Cells, predicted: Tensor, held_out: Tensor) -> float:
    """The mean squared miss of the held-out readings, over what the Gaussian model expects."""
    sites, _ = cells.sites(predicted, fit.c)
    spread = sites.variance + fit.c
    # In this form an open cell counts by how much it can tell.
    misses, expected = (sites.t - predicted) ** 2 * fit.c / spread**2, fit.c / spread
    return float(misses[held_out].sum() / expected[held_out].sum())


def squared_error(
    doubt: GaussianDoubt,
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
    fit, cells = calibration.fits[vector], calibration.cells.of(vector)
    ratio = held_out_surprise(fit, cells, z, held_out) / USUAL_SURPRISE
    surprise = ratio**0.5 if ratio > 1 else max(ratio, LEAST_SURPRISE) ** RELIEF
    error = doubt.unseen * doubt.shown * surprise
    wiener, x = (without_margin(v, margin) for v in (calibration.pictures[vector], x))
    # Ringing about a black background is negative too, but then the denoiser predicts far better.
    impossible = _impossible(wiener, x, error) * calibration.floor * min(ratio, 1) ** 2
    # Under heavy noise the fit ends with more contrast than the readings bear out.
    error *= min(fit.likely_energy() / fit.energy, 1)
    # Where the denoiser predicts far better than the Gaussian model, the scene is not Gaussian.
    error /= _share_of_coherence(doubt, fit) ** min(2, 4 * ratio)
    # A few thresholds cannot show how much rougher than the model a picture is.
    error *= 1 + ERROR_OF_FEW_LEVELS * min(FEW_LEVELS / calibration.levels, 1) ** 2
    return error + calibration.link_error + impossible


def _share_of_coherence(doubt: GaussianDoubt, fit: WienerFit) -> float:
    """The surrogate statistic over what is expected of this A and allowed by this noise, up to 1.

    Random signs can raise the misfit at most to that of readings that are noise alone.
    """
    detail = fit.sites.t - (fit.offset + fit.mean) * fit.model.flat
    allowed = float((detail.square() / fit.sites.variance).mean().log())
    expected = max(min(doubt.expected_coherence, allowed), 0)
    return min((max(doubt.coherence, 0) + doubt.margin) / (expected + doubt.margin), 1)


def _impossible(wiener: Tensor, x: Tensor, unseen: float) -> float:
    """The error that negative light betrays.

    A wrong A turns a scene into a random field, which dips below black by more than `unseen`
    explains. So does the background of a small bright object, but then the final picture x is
    far from symmetric about its mean.
    """
    excess = max(float(wiener.clamp(max=0).square().mean()) - unseen, 0)
    skewness = float((((x - x.mean()) / x.std()) ** 3).mean().nan_to_num().clamp_min(0))
    return ERROR_PER_NEGATIVE * excess * max(1 - skewness / SPARSE_SKEWNESS, 0)
