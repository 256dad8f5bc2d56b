"""Photon counters: simulated binary frames, and a single-photon detector's own counts."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import scipy.io
import scipy.ndimage
import scipy.stats
from skimage.restoration import denoise_tv_chambolle
from tabulate import tabulate

from benchmarks.sensors import correlation, grey_pictures, psnr
from benchmarks.tools import Inputs, timed
from simdm_exp import recover_with_diagnostics

SIDE, PICTURES = 128, 12
FRAMES, WHITE, HOT_SHARE = 16, 1.0, 0.005  # white is in photons per pixel and frame
WIDTHS, TV_WEIGHTS = np.geomspace(0.5, 8, 25), np.geomspace(0.05, 1.5, 14)
# Exposures, photons at white, and the ceiling.
LEVELS = [(1, 0.3, None), (1, 1.5, 1), (1, 3, None), (16, 1, 1), (1, 30, 15), (1, 1000, None)]
# Exposures, photons at white, the stored value of one photon, and the read noise in photons.
GAINS = [(1, 3, 23.2, 0), (1, 3, 1.5, 0), (1, 3, 7.3, 0.2), (8, 3, 7.3, 0.2), (1, 100, 0.3, 0)]
GAINS += [(1, 3, 0.3, 0), (1, 1000, 2.5, 1), (1, 10_000, 1, 0)]


def spad(folder: Path, one_bit: bool, seed: int = 0) -> tuple[np.ndarray, np.ndarray]:
    """15% of a face's photons, or 10% cut to one bit a pixel; and the photons that were left out.

    `folder` holds spad/data_face.mat (Shin et al., 2015), which lists each pixel's detections.
    """
    times = scipy.io.loadmat(folder / "spad/data_face.mat")["Ts"][106:234, 106:234]
    counts = np.vectorize(np.size)(times)
    kept = np.asarray(np.random.default_rng(seed).binomial(counts, 0.1 if one_bit else 0.15))
    return (kept.clip(max=1) if one_bit else kept).astype(float), (counts - kept).astype(float)


def exposures(rate: np.ndarray, count: int, ceiling: int | None, seed: int) -> np.ndarray:
    return np.random.default_rng(seed).poisson(rate, (count, *rate.shape)).clip(0, ceiling)


def _rate(share: np.ndarray) -> np.ndarray:
    return -np.log1p(-share.clip(0, 1 - 0.5 / FRAMES))


def _filtered(share: np.ndarray, width: float) -> np.ndarray:
    return _rate(scipy.ndimage.gaussian_filter(share, width))


def _stabilised_tv(share: np.ndarray, weight: float) -> np.ndarray:
    """Anscombe's transform of a binomial count, and the exact unbiased inverse."""
    angles = 2 * np.arcsin(np.sqrt((np.arange(FRAMES + 1) + 3 / 8) / (FRAMES + 3 / 4)))
    shares = np.linspace(0, 1, 1001)
    expected = angles @ scipy.stats.binom.pmf(np.arange(FRAMES + 1)[:, None], FRAMES, shares)
    stable = np.interp(FRAMES * share, np.arange(FRAMES + 1), angles)
    return _rate(np.interp(denoise_tv_chambolle(stable, weight, eps=2e-5), expected, shares))


def binary_frames(inputs: Inputs) -> str:
    """Each peer gets its best setting for each picture, which takes the true picture."""
    peers: dict[str, list[Callable[[np.ndarray], np.ndarray]]] = {
        "Gaussian filter": [partial(_filtered, width=width) for width in WIDTHS],
        "TV after Anscombe": [partial(_stabilised_tv, weight=weight) for weight in TV_WEIGHTS],
    }
    scores: dict[str, list[float]] = {}
    found, planted, seconds = 0, 0, 0.0
    for seed, picture in enumerate(pictures := grey_pictures(inputs.photos, SIDE, PICTURES)):
        hot = np.random.default_rng([seed, 1]).random(picture.shape) < HOT_SHARE
        frames = exposures(WHITE * picture, FRAMES, 1, seed) | hot
        ours, duration = timed(
            partial(recover_with_diagnostics, "identity", frames, link="photons")
        )
        scores.setdefault("simdm", []).append(psnr(ours.values / WHITE, picture))
        found, planted = found + ours.sensor[0].get("hot", 0), planted + hot.sum()
        seconds += duration / len(pictures)
        share = frames.mean(0)
        mended = np.where(hot, scipy.ndimage.median_filter(share, 3), share)
        for treatment, given in (("", share), (", told the hot pixels", mended)):
            for name, settings in peers.items():
                best = max(psnr(peer(given) / WHITE, picture) for peer in settings)
                scores.setdefault(name + treatment, []).append(best)
    ours_scores = np.array(scores["simdm"])
    rows = [
        (name, np.mean(own), np.mean(ours_scores - own), np.min(ours_scores - own))
        for name, own in scores.items()
    ]
    table = tabulate(rows, ["method", "PSNR", "simdm's lead", "least"], "github", ".2f")
    return (
        f"{FRAMES} binary frames of {len(pictures)} pictures at {SIDE}x{SIDE}. simdm set aside "
        f"{found} pixels, of {planted} hot ones, and took {seconds:.1f} s a picture.\n{table}"
    )


def photon_verdicts(inputs: Inputs) -> str:
    pictures, rows = grey_pictures(inputs.photos, SIDE, PICTURES), []
    for count, white, ceiling in LEVELS:
        real, said, light = np.zeros((3, len(pictures)))
        for seed, picture in enumerate(pictures):
            frames = exposures(white * picture, count, ceiling, seed)
            found = recover_with_diagnostics("identity", frames, link="photons")
            real[seed] = _angle(found.values, picture)
            said[seed] = found.detail_error[0]
            light[seed] = found.values.mean() / (white * picture.mean())
        span = f"{(said / real).min():.2f} to {(said / real).max():.2f}"
        rows.append((count, white, ceiling, real.mean(), said.mean(), span, light.mean()))
    heads = ["frames", "white", "ceiling", "real", "estimated", "their ratio", "light kept"]
    caption = f"Errors in degrees without the mean, on {len(pictures)} pictures"
    table = tabulate(rows, heads, "github", ".3g", missingval="none")
    return f"{caption}\n{table}\n{_with_gains(pictures)}"


def _with_gains(pictures: np.ndarray) -> str:
    rows = []
    for count, white, gain, read_noise in GAINS:
        plain, real, said, steps = np.zeros((4, len(pictures)))
        for seed, picture in enumerate(pictures):
            counts = exposures(white * picture, count, None, seed)
            noise = read_noise * np.random.default_rng([seed, 1]).standard_normal(counts.shape)
            ideal, found = (
                recover_with_diagnostics("identity", y, link="photons")
                for y in (counts, (gain * (counts + noise)).clip(0).round())
            )
            plain[seed], real[seed] = _angle(ideal.values, picture), _angle(found.values, picture)
            said[seed], steps[seed] = found.detail_error[0], found.sensor[0]["photon_step"]
        span = f"{np.median(steps):.3g} ({steps.min():.3g} to {steps.max():.3g})"
        rows.append((count, white, gain, read_noise, span, plain.mean(), real.mean(), said.mean()))
    heads = ["frames", "white", "gain", "read noise", "step", "as counts", "real", "estimated"]
    caption = "The same, for counts that are stored with a gain and rounded"
    return f"{caption}\n{tabulate(rows, heads, 'github', '.3g')}"


def _angle(values: np.ndarray, picture: np.ndarray) -> float:
    return float(np.degrees(np.arccos(correlation(values, picture))))


def single_photon_detector(inputs: Inputs) -> str:
    if inputs.instruments is None:
        return "single_photon_detector needs --instruments."
    rows = []
    for one_bit in (False, True):
        draws = []
        for seed in range(5):
            frame, reference = spad(inputs.instruments, one_bit, seed)
            ours = [
                recover_with_diagnostics("identity", frame, link=link).values
                for link in ("photons", "auto")
            ]
            blurred = (scipy.ndimage.gaussian_filter(frame, width) for width in WIDTHS)
            peer = max(correlation(picture, reference) for picture in blurred)
            draws.append([*(correlation(picture, reference) for picture in ours), peer])
        spans = zip(np.mean(draws, 0), np.min(draws, 0), np.max(draws, 0), strict=True)
        cells = ["{:.3f} ({:.3f} to {:.3f})".format(*span) for span in spans]
        rows.append(["one bit" if one_bit else "15% of the photons", *cells])
    heads = ["readings", "link=photons", "link=auto", "best Gaussian filter"]
    caption = "Correlation with the photons left out, over five draws"
    return f"{caption}\n{tabulate(rows, heads, 'github')}"
