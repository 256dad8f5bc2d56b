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
# Shares of the expected coherence: below the first the error grows, below the second y is not A's.
USUAL_COHERENCE, LEAST_COHERENCE = 0.8, 0.35
COHERENCE_MARGIN = 0.1
USUAL_SURPRISE = 1.2
LEAST_SURPRISE, RELIEF = 0.05, 0.3  # smaller misses than expected lower the error by this power
PLAIN_COHERENCE = 1.0  # readings of another A, or in another order, do not reach half of this
ERROR_PER_UNEXPLAINED = 10  # share of the readings, beyond their noise: A passes little detail
MOST_CORRELATION = 0.5
FEW_LEVELS = 5
ERROR_PER_NEGATIVE, SPARSE_SKEWNESS = 25, 2.0


class GaussianDoubt(NamedTuple):
    unseen: float  # the Wiener estimate's squared error per pixel
    coherence: float  # ln of how much random signs on the readings raise their misfit
    expected_coherence: float  # the same for pictures sent through this A
    chance: float  # how far the two may differ by chance alone
    shown: float = 1.0  # the error of the pixels that are shown, over `unseen`

    @property
    def coherent(self) -> bool:
        expected = self.expected_coherence
        return self.coherence > min(
            LEAST_COHERENCE * expected, expected - self.chance, PLAIN_COHERENCE
        )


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
        max(5 / len(t) ** 0.5, COHERENCE_MARGIN),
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
    """Per pixel, of the final picture x."""
    fit, cells = calibration.fits[vector], calibration.cells.of(vector)
    ratio = held_out_surprise(fit, cells, z, held_out) / USUAL_SURPRISE
    surprise = ratio**0.5 if ratio > 1 else max(ratio, LEAST_SURPRISE) ** RELIEF
    share = (doubt.coherence + COHERENCE_MARGIN) / (doubt.expected_coherence + COHERENCE_MARGIN)
    shortfall = USUAL_COHERENCE / min(max(share, LEAST_COHERENCE), USUAL_COHERENCE)
    # Where the denoiser predicts far better than the Gaussian model, the scene is not Gaussian.
    shortfall **= min(2, 4 * ratio)
    # A few thresholds cannot show how much rougher than the model a picture is.
    guessed = 1 + 2 * min(FEW_LEVELS / calibration.levels, 1) ** 2
    structure = _residual_structure(cells, z, held_out)
    error = doubt.unseen * doubt.shown * surprise * shortfall * guessed * structure
    wiener, x = (without_margin(v, margin) for v in (calibration.pictures[vector], x))
    # Ringing about a black background is negative too, but then the denoiser predicts far better.
    impossible = _impossible(wiener, x, doubt.unseen * doubt.shown * surprise)
    impossible *= calibration.floor * min(ratio, 1) ** 2
    misfit = (z.clamp(cells.low, cells.high) - z).square() - cells.noise
    unexplained = max(float(misfit[~held_out].mean() / z.var()), 0) * float(x.var())
    return error + calibration.link_error + impossible + ERROR_PER_UNEXPLAINED * unexplained


def _residual_structure(cells: Cells, z: Tensor, held_out: Tensor) -> float:
    """The factor by which a residual that runs on from reading to reading raises the error.

    Errors with a correlation rho average out as (1 - rho) / (1 + rho) as many independent ones
    would. That counts as far as the residual is as large as the noise.
    """
    residual = ((z.clamp(cells.low, cells.high) - z) / cells.noise.sqrt()).masked_fill(held_out, 0)
    rho = float((residual[1:] @ residual[:-1] / residual.square().sum()).nan_to_num())
    rho = min(max(rho - 2 / len(z) ** 0.5, 0), MOST_CORRELATION)
    return 1 + min(float(residual.square().mean()), 1) * 2 * rho / (1 - rho)


def _impossible(wiener: Tensor, x: Tensor, unseen: float) -> float:
    """The error that negative light betrays.

    A wrong A turns a scene into a random field, which dips below black by more than `unseen`
    explains. So does the background of a small bright object, but then the final picture x is
    far from symmetric about its mean.
    """
    excess = max(float(wiener.clamp(max=0).square().mean()) - unseen, 0)
    skewness = float((((x - x.mean()) / x.std()) ** 3).mean().nan_to_num().clamp_min(0))
    return ERROR_PER_NEGATIVE * excess * max(1 - skewness / SPARSE_SKEWNESS, 0)
