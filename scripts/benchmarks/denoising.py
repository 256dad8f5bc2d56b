"""The compact prior as a plain denoiser, beside the first release's weights and published figures.

These pictures are for reporting. Choose nothing by them.
"""

import time
from collections.abc import Sequence
from pathlib import Path
from statistics import fmean

import torch
from torch import Tensor

from benchmarks.drawings import lettering, phantoms
from benchmarks.tools import CPU, Inputs, measured
from simdm_exp.data.images import to_bytes, to_signed
from simdm_exp.data.samples import list_images
from simdm_exp.methods.ours.sim_amp import SimAmp
from simdm_exp.metrics.scores import psnr
from simdm_exp.priors.base import Denoiser, OffsetPrior
from simdm_exp.priors.compact import CompactPrior, compact_v1
from simdm_exp.sensing.links import Cubic

LEVELS = (15, 25, 50)  # of 255
PUBLISHED = {"FFDNet": (33.87, 31.21, 27.96), "DRUNet": (34.30, 31.69, 28.51)}  # Zhang et al., 2021
DRAWING_SIDE, DRAWING_MEASUREMENTS = 64, 1024


def denoising_cbsd68(inputs: Inputs) -> str:
    if inputs.cbsd68 is None:
        return "Denoising on CBSD68 needs --cbsd68 FOLDER."
    images = [to_signed(to_bytes(sample.open())) for sample in list_images(inputs.cbsd68)]
    lines = [f"{len(images)} photographs, PSNR at noise {_row(LEVELS, 'd')} of 255:"]
    for name, prior in priors_to_compare(inputs.weights).items():
        start = time.process_time()
        scores = [denoised_psnr(prior, images, level) for level in LEVELS]
        each = (time.process_time() - start) / prior.evaluations
        lines.append(f"  {name}: {_row(scores)} dB, {each:.2f} s of processor time a picture")
    lines += [f"  {name}, published for all 68: {_row(row)} dB" for name, row in PUBLISHED.items()]
    return "\n".join(lines)


def phantoms_and_text(inputs: Inputs) -> str:
    lines = [
        f"Grey, {DRAWING_SIDE}x{DRAWING_SIDE}. PSNR after denoising at {_row(LEVELS, 'd')} of 255; "
        f"and of SIM-AMP, cubic, m={DRAWING_MEASUREMENTS}, with black as zero:"
    ]
    priors = priors_to_compare(inputs.weights)
    for draw in (phantoms, lettering):
        images = draw(DRAWING_SIDE)
        for name, prior in priors.items():
            scores = [denoised_psnr(prior, list(images), level) for level in LEVELS]
            recovered = _recovered_psnr(prior, images, gain_for(name, inputs))
            lines.append(f"  {draw.__name__}, {name}: {_row(scores)} dB; {recovered:.2f} dB")
    return "\n".join(lines)


@torch.no_grad()
def denoised_psnr(prior: Denoiser, images: Sequence[Tensor], level: float) -> float:
    """The mean over whole pictures. The noise is seeded, and neither clipped nor rounded."""
    s, random = torch.tensor([2 * level / 255]), torch.Generator().manual_seed(0)
    noisy = (image + s * torch.randn(image.shape, generator=random) for image in images)
    pairs = zip(noisy, images, strict=True)
    return fmean(float(psnr(prior(x[None], s), image[None])) for x, image in pairs)


@torch.no_grad()
def _recovered_psnr(prior: Denoiser, images: Tensor, gain: str | None) -> float:
    problem = measured(images + 1, Cubic(), DRAWING_MEASUREMENTS)
    estimates = SimAmp(gain_path=gain)(problem, OffsetPrior(prior))
    return float(psnr(estimates - 1, images).mean())


def priors_to_compare(weights: Path | None) -> dict[str, Denoiser]:
    earlier, chosen = compact_v1().prepare(CPU), CompactPrior(weights).prepare(CPU)
    if chosen.fingerprint == earlier.fingerprint:
        return {"compact": chosen}
    return {"compact_v1": earlier, str(weights or "compact"): chosen}


def gain_for(name: str, inputs: Inputs) -> str | None:
    return str(inputs.gain) if inputs.gain and name != "compact_v1" else None


def _row(values: Sequence[float], style: str = ".2f") -> str:
    return " / ".join(format(value, style) for value in values)
