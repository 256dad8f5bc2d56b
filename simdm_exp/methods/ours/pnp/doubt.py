"""How wrong a picture may be: what A leaves unseen, and whether the readings agree with A."""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from simdm_exp.methods.ours.pnp.calibration import Calibration
from simdm_exp.methods.ours.pnp.cells import Cells
from simdm_exp.methods.ours.pnp.wiener_fit import WienerFit
from simdm_exp.randomness import Noise

DRAWS, SURROGATES = 3, 3
# Shares of the expected coherence: below the first the error grows, below the second y is not A's.
USUAL_COHERENCE, LEAST_COHERENCE = 0.8, 0.35
COHERENCE_MARGIN = 0.1
USUAL_SURPRISE = 1.2
FEW_LEVELS = 5
ERROR_PER_NEGATIVE, SPARSE_SKEWNESS = 25, 2.0


class GaussianDoubt(NamedTuple):
    unseen: float  # the Wiener estimate's squared error per pixel
    coherence: float  # ln of how much random signs on the readings raise their misfit
    expected_coherence: float  # the same for pictures sent through this A
    chance: float  # how far the two may differ by chance alone

    @property
    def coherent(self) -> bool:
        expected = self.expected_coherence
        return self.coherence > min(LEAST_COHERENCE * expected, expected - self.chance)


def gaussian_doubt(fit: WienerFit) -> GaussianDoubt:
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
    error = (truth - model.natural.pictures(solved[0])).square().mean()
    return GaussianDoubt(
        float(error * misfits[2] / len(t)),
        float((misfits[3] / misfits[2]).log()),
        float((misfits[1] / misfits[0]).log()),
        max(5 / len(t) ** 0.5, COHERENCE_MARGIN),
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
) -> float:
    """Per pixel, of the final picture x."""
    fit, cells = calibration.fits[vector], calibration.cells.of(vector)
    surprise = math.sqrt(max(held_out_surprise(fit, cells, z, held_out) / USUAL_SURPRISE, 1))
    share = (doubt.coherence + COHERENCE_MARGIN) / (doubt.expected_coherence + COHERENCE_MARGIN)
    shortfall = USUAL_COHERENCE / min(max(share, LEAST_COHERENCE), USUAL_COHERENCE)
    # A few thresholds cannot show how much rougher than the model a picture is.
    guessed = 1 + 2 * min(FEW_LEVELS / calibration.levels, 1) ** 2
    error = doubt.unseen * surprise * shortfall**2 * guessed + calibration.link_error
    return error + calibration.floor * _impossible(calibration.pictures[vector], x, doubt.unseen)


def _impossible(wiener: Tensor, x: Tensor, unseen: float) -> float:
    """The error that negative light betrays.

    A wrong A turns a scene into a random field, which dips below black by more than `unseen`
    explains. So does the background of a small bright object, but then the final picture x is
    far from symmetric about its mean.
    """
    excess = max(float(wiener.clamp(max=0).square().mean()) - unseen / 2, 0)
    skewness = float((((x - x.mean()) / x.std()) ** 3).mean().nan_to_num().clamp_min(0))
    return ERROR_PER_NEGATIVE * excess * max(1 - skewness / SPARSE_SKEWNESS, 0)
