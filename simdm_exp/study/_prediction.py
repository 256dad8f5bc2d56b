"""The PSNR that message passing can reach on given images, before anything is measured."""

from collections.abc import Sequence
from numbers import Integral
from typing import NamedTuple

import numpy as np
import pandas as pd
import torch
import torch.nn.functional as F
from scipy.interpolate import make_interp_spline

from simdm_exp import hardware
from simdm_exp.components import load_prior
from simdm_exp.data.images import to_signed
from simdm_exp.errors import UserError
from simdm_exp.experiment.configure import compose
from simdm_exp.experiment.record import Identity
from simdm_exp.experiment.schema import Config
from simdm_exp.experiment.setup import build_link, load_samples
from simdm_exp.methods.ours._state_evolution import final_level, fisher_information
from simdm_exp.metrics.scores import PERFECT_PSNR, psnr_fitted
from simdm_exp.priors.base import Denoiser
from simdm_exp.priors.function import as_prior
from simdm_exp.randomness import Noise, derive_seed
from simdm_exp.settings import MOST_MEASUREMENTS
from simdm_exp.tensors import norms, per_image

LEVELS = np.geomspace(0.005, 40, 14)  # of the noise, for pixels in [-1, 1]
DRAWS = 2
MULTIPLES = (0.25, 0.5, 1, 2, 4)  # of the configured m, if none is asked for
LARGEST_RATE = 16  # m / n, up to which a target is sought


class DenoisingCurve(NamedTuple):
    """Of one image, at each of `LEVELS`."""

    norm: float
    error: np.ndarray  # squared, of the direction x / ||x||
    psnr: np.ndarray  # after the best gain


class Predictor:
    """Holds the link's information and each image's denoising curve, which serve every m."""

    def __init__(self, config: Config) -> None:
        link = build_link(config)
        if config.operator.name != "gaussian":
            raise UserError("State evolution holds for operator=gaussian only. Leave operator out.")
        if link.even:
            raise UserError(
                "An even link tells nothing about a zero estimate, so state evolution cannot "
                "start. Choose another measurement."
            )
        self.config, self.information = config, fisher_information(link)
        samples, shape = load_samples(config.dataset), config.dataset.shape
        device = hardware.choose_device(config.device)
        prior = as_prior(load_prior(config.model))
        if not isinstance(prior, Denoiser):
            raise UserError(f"model={config.model.name} is not a denoiser. Choose another model.")
        prior.check_shape(shape)
        prior.prepare(device, config.precision)
        self.images, self.prior_sha256 = list(samples), prior.fingerprint
        if prior.classes and any(image.label is None for image in self.images):
            raise UserError(f"model={config.model.name} needs a class for every image.")
        size = prior.batch_size(shape) if config.batch_size == "auto" else config.batch_size
        self.curves: list[DenoisingCurve] = []
        for start in range(0, len(self.images), size):
            batch = self.images[start : start + size]
            x = to_signed(torch.stack([samples[image].pixels(shape) for image in batch]))
            self.curves += _denoising_curves(prior, x.to(device), batch, config.seed)

    def psnr(self, m: np.ndarray) -> np.ndarray:
        """(images, len(m)), with the gain fitted."""
        rows = []
        for norm, error, psnr in self.curves:
            level = norm * final_level(self.information, LEVELS / norm, error, m)
            rows.append(
                make_interp_spline(np.log(LEVELS), psnr, k=1)(np.log(level.clip(max=LEVELS[-1])))
            )
        return np.stack(rows).clip(max=PERFECT_PSNR)

    def table(self, m: Sequence[int] | None) -> pd.DataFrame:
        counts = [max(1, round(self.config.m * k)) for k in MULTIPLES] if m is None else list(m)
        psnr = self.psnr(np.array(counts))
        columns = {"psnr_fitted": psnr.mean(0), "psnr_fitted_std": psnr.std(0)}
        return pd.DataFrame(columns, pd.Index(counts, name="m"))

    def m_needed(self, target: float) -> int | None:
        """The least m whose mean PSNR reaches the target, to half a percent."""
        m = np.unique(np.geomspace(1, LARGEST_RATE * self.config.n, 3000).round())
        reached = m[self.psnr(m).mean(0) >= target]
        return int(reached[0]) if len(reached) else None


@torch.no_grad()
@hardware.exact_float32()
def _denoising_curves(
    prior: Denoiser, x: torch.Tensor, images: Sequence[Identity], seed: int
) -> list[DenoisingCurve]:
    noise = Noise([derive_seed(seed, "prediction", image.sha256) for image in images], x.device)
    labels = torch.tensor([i.label for i in images], device=x.device) if prior.classes else None
    errors, scores = torch.zeros(2, len(x), len(LEVELS))
    for index, level in enumerate(LEVELS):
        s = x.new_full((len(x),), level)
        for _ in range(DRAWS):
            denoised = prior(x + per_image(s, x) * noise.normal(*x.shape[1:]), s, labels)
            # At its best gain, as a posterior mean would be.
            cosine = F.cosine_similarity(denoised.flatten(1).double(), x.flatten(1).double())
            errors[:, index] += (1 - cosine.clamp_min(0).square()).cpu() / DRAWS
            scores[:, index] += psnr_fitted(denoised, x).cpu() / DRAWS
    curves = zip(norms(x).tolist(), errors.clamp_min(1e-12).numpy(), scores.numpy(), strict=True)
    return [DenoisingCurve(*curve) for curve in curves]


def checked_counts(m: int | Sequence[int] | None) -> list[int] | None:
    if m is None:
        return None
    counts = list(np.atleast_1d(np.array(m, dtype=object)))
    if not counts or not all(
        isinstance(k, Integral) and 0 < int(k) <= MOST_MEASUREMENTS for k in counts
    ):
        raise UserError(f"m={m} is not valid. Give whole numbers from 1 to {MOST_MEASUREMENTS}.")
    return list(map(int, counts))


def predict(
    overrides: Sequence[str] = (),
    m: int | Sequence[int] | None = None,
    *,
    target: float | None = None,
) -> pd.DataFrame:
    """Predict, by state evolution, the PSNR that SIM-AMP reaches from m measurements.

    No matrix is drawn and nothing is recovered: each image is denoised 28 times. The prediction
    assumes an i.i.d. Gaussian A, a solver that knows the link, and each image's best gain.

    Args:
        overrides: As on the command line. They choose the images, prior, link and noise.
        m: The numbers of measurements. By default, from a quarter to four times the configured one.
        target: A mean PSNR in dB. `attrs["m_needed"]` is then the least m that reaches it, or None
            if 16 measurements for each pixel value do not.

    Returns:
        One row for each m, with the mean over the images, `psnr_fitted`, and its `psnr_fitted_std`.

    Raises:
        UserError: If a setting cannot be used, the link is even, or the operator is not Gaussian.

    Examples:
        >>> table = predict(["dataset.size=16", "measurement=cubic"], m=[100, 400])
        >>> bool(table.loc[400, "psnr_fitted"] > table.loc[100, "psnr_fitted"])
        True
    """
    counts = checked_counts(m)
    predictor = Predictor(compose(overrides))
    table = predictor.table(counts)
    if target is not None:
        table.attrs["m_needed"] = predictor.m_needed(target)
    return table
