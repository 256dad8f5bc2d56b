"""SIM-AMP's pictures: with each shipped prior, sharpened, and from more or fewer readings."""

import math
import os

import torch
from torch import Tensor

from benchmarks.denoising import gain_for, priors_to_compare
from benchmarks.tools import CPU, Inputs, measured, photographs, thumbnails
from simdm_exp.errors import UserError
from simdm_exp.methods.base import Problem
from simdm_exp.methods.batches import split
from simdm_exp.methods.ours.sim_amp import SimAmp
from simdm_exp.metrics.perceptual import Lpips
from simdm_exp.metrics.scores import psnr, ssim
from simdm_exp.priors.base import Denoiser
from simdm_exp.priors.compact import CompactPrior
from simdm_exp.sensing.links import Cubic, Linear, OneBit
from simdm_exp.sensing.structured import StructuredOperator

SHARES = (64, 16, 8, 4, 2)  # n over m


@torch.no_grad()
def amp_with_each_prior(inputs: Inputs) -> str:
    photos = photographs(inputs.photos, 10)
    m, priors = photos[0].numel() // 16, priors_to_compare(inputs.weights)
    lines = [f"SIM-AMP's PSNR. {len(photos)} photographs at 256x256, structured A, m={m}:"]
    for link in (OneBit(), Cubic()):
        problem, cells = measured(photos, link, m, StructuredOperator), []
        for name, prior in priors.items():
            method = SimAmp(gain_path=gain_for(name, inputs))
            cells.append(f"{name} {_score(method, problem, prior, photos):.2f}")
        lines.append(f"  {type(link).__name__}: {', '.join(cells)}")
    return "\n".join(lines)


@torch.no_grad()
def sharpening(inputs: Inputs) -> str:
    """In PnP-OneBit's setting. A share only blends the mean and the sample, so two runs serve."""
    try:
        lpips = Lpips(os.environ.get("SIMDM_LPIPS_WEIGHTS"), CPU)
    except UserError as error:
        return f"The benchmark of sharpness needs LPIPS. {error}"
    photos, prior = photographs(inputs.photos, 10), CompactPrior().prepare(CPU)
    problem = measured(photos, OneBit(sigma=0.24), photos[0].numel() // 16)
    mean, sample = (SimAmp(sharpen=steps)(problem, prior) for steps in (0, 10))
    lines = [f"{len(photos)} photographs at 256x256, n/16 bits, noise 0.24, sharpen=10:"]
    for share in (0, 0.5, 1):
        blend = mean.lerp(sample, share)
        scores = (float(score(blend, photos).mean()) for score in (psnr, ssim, lpips))
        lines.append("  share {}: {:.2f} dB, SSIM {:.3f}, LPIPS {:.3f}".format(share, *scores))
    return "\n".join(lines)


@torch.no_grad()
def measurements_needed(inputs: Inputs) -> str:
    prior = CompactPrior().prepare(CPU)
    lines = [f"SIM-AMP's PSNR, structured A, at n / m = {SHARES}:"]
    for images in (thumbnails(inputs.images, 20), photographs(inputs.photos, 3)):
        for link in (OneBit(), Linear()):
            counts = (math.ceil(images[0].numel() / share) for share in SHARES)
            problems = (measured(images, link, m, StructuredOperator) for m in counts)
            cells = " ".join(f"{_score(SimAmp(), p, prior, images):.1f}" for p in problems)
            lines.append(f"  {tuple(images.shape)}, {type(link).__name__}: {cells}")
    return "\n".join(lines)


def _score(method: SimAmp, problem: Problem, prior: Denoiser, images: Tensor) -> float:
    batches = split(problem, prior.batch_size(problem.shape))
    return float(psnr(torch.cat([method(batch, prior) for batch in batches]), images).mean())
