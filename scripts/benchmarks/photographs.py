"""Whole photographs: a real shaken one beside its authors' result, and the size of tiles."""

import time
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import scipy.ndimage
import scipy.signal
import torch
from PIL import Image

import simdm_exp
from benchmarks.tools import Inputs, in_new_process, peak_gigabytes, thumbnails
from simdm_exp.data.folders import DEMO
from simdm_exp.methods.response import Srgb

RIPPLE_SCALES = (1.5, 12)  # pixels: above JPEG's noise, and up to a kernel's ripples
EVEN_SHARE = 0.25  # of the photograph, its smoothest part
TILE_SIDES = (128, 192, 256, 384, 512, 768)


class Solved(NamedTuple):
    image: np.ndarray
    verdict: str
    cost: str


def night(inputs: Inputs) -> str:
    """It has no sharp original, so the figures are of what should not be there."""
    if not inputs.instruments or not (folder := inputs.instruments / "night").is_dir():
        return "night: skipped, since --instruments has no such folder"
    blurred = folder / "photograph.png"
    ours = in_new_process(solved, blurred, {"psf": folder / "kernel.png"})
    lines = [f"night, whole: {ours.cost}, {ours.verdict}"]
    pictures = {"blurred": _read(blurred), "authors": _read(folder / "authors_result.png")}
    for name, image in (pictures | {"ours": ours.image}).items():
        lines.append(f"  {name}: {artefacts(image, pictures['blurred'])}")
    return "\n".join(lines)


def artefacts(image: np.ndarray, blurred: np.ndarray) -> str:
    """In levels of 255: ripples where the photograph is even, and colour where it is white."""
    activity = scipy.ndimage.maximum_filter(np.abs(_ripples(blurred)), 2 * RIPPLE_SCALES[1] + 1)
    white = (blurred > 0.98).all(0)
    even = (activity <= np.quantile(activity, EVEN_SHARE)) & ~white
    beside = scipy.ndimage.distance_transform_edt(~white) < 100
    dark = beside & (scipy.ndimage.maximum_filter(blurred.mean(0), 25) < 0.2)
    ripples, colour = 255 * _ripples(image), 255 * np.ptp(image, axis=0)[white]
    return (
        f"ripples {ripples[even].std():.2f} where even and {ripples[dark].std():.2f} in the dark "
        f"beside lights; colour of the lights {colour.mean():.1f} "
        f"(99th percentile {np.quantile(colour, 0.99):.0f}); brightness {255 * image.mean():.1f}"
    )


def tile_sizes(inputs: Inputs, side: int = 768, tiles: tuple[int, ...] = TILE_SIDES) -> str:
    """A simulated shake. The largest tile is the whole frame."""
    kernel = shake(21, seed=0)
    sharp, blurred = shaken(inputs.photos or DEMO, side, kernel)
    lines = [
        f"{side}x{side} in colour, shaken over 21 pixels: {_psnr(blurred / 255, sharp):.2f} dB"
    ]
    for tile in tiles:
        options = {"psf": kernel, "link": "srgb", "tile": tile, "shape": sharp.shape}
        image, _, cost = in_new_process(solved, blurred, options)
        lines.append(f"  tile={tile}: {_psnr(image, sharp):.2f} dB, {cost}")
    return "\n".join(lines)


def solved(y: Any, options: dict[str, Any]) -> Solved:
    start, busy, before = time.perf_counter(), time.process_time(), peak_gigabytes()
    recovery = simdm_exp.recover_with_diagnostics(y=y, **options)
    cost = (
        f"{time.perf_counter() - start:.0f} s ({time.process_time() - busy:.0f} s of CPU), "
        f"{peak_gigabytes():.2f} GB ({before:.2f} before the work)"
    )
    return Solved(recovery.images[0], recovery.verdict[0], cost)


def shake(side: int, seed: int) -> np.ndarray:
    """A smooth random path."""
    path = np.random.default_rng(seed).standard_normal((2, 400)).cumsum(1).cumsum(1)
    path -= path.mean(1, keepdims=True)
    edges = np.linspace(-1, 1, side + 1) * np.abs(path).max()
    return np.histogram2d(path[0], path[1], [edges, edges])[0] / path.shape[1]


def shaken(folder: Path, side: int, kernel: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The sharp picture in [0, 1], and the camera's in 8 bits. Both are sRGB."""
    reach, curve = len(kernel) // 2, Srgb()
    scene = (thumbnails(folder, 1, (3, side + 2 * reach, side + 2 * reach))[0] + 1) / 2
    light = scipy.signal.fftconvolve(curve.inverse(scene).numpy(), kernel[None], "valid")
    encoded = 255 * curve(torch.from_numpy(light)).numpy()
    noisy = encoded + np.random.default_rng(0).standard_normal(encoded.shape)
    return scene[:, reach:-reach, reach:-reach].numpy(), noisy.round().clip(0, 255)


def _ripples(image: np.ndarray) -> np.ndarray:
    fine, coarse = (scipy.ndimage.gaussian_filter(image.mean(0), s) for s in RIPPLE_SCALES)
    return fine - coarse


def _psnr(image: np.ndarray, sharp: np.ndarray) -> float:
    return float(-10 * np.log10(np.mean((image - sharp) ** 2)))


def _read(file: Path) -> np.ndarray:
    with Image.open(file) as picture:
        return np.array(picture.convert("RGB")).transpose(2, 0, 1) / 255
