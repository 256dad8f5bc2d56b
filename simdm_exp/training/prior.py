"""Training the compact prior. docs/priors.md gives the recipe."""

import math
from collections.abc import Sequence
from pathlib import Path

import torch
from torch import Tensor

from simdm_exp.priors.compact import KIND, CompactPrior
from simdm_exp.priors.compact_net import CompactNet
from simdm_exp.priors.spectrum import dct, to_luma_chroma
from simdm_exp.priors.weight_files import save_weights
from simdm_exp.priors.wiener import NOISE_RANGE, SMALLEST_SCALE, ImageStatistics, corrected_wiener
from simdm_exp.training.corpus import LARGEST_CROP, Corpus, load_squares, split
from simdm_exp.training.loop import train_for
from simdm_exp.training.muon import Muon

WIDTHS, DEPTHS = (48, 96, 128), (2, 2, 4)
THUMBNAILS_PER_STEP, CROPS_PER_STEP = 32, 6
MEASURED_PIXEL_ROWS = 4096  # so that smaller windows are measured on more batches
VARIANCE_FLOOR = 2e-5  # about the variance of rounding to 8 bits, times four


def measure(corpus: Corpus, scale: int, crop: int) -> ImageStatistics:
    """The mean colour and the DCT spectrum of the corpus's windows."""
    batches = [
        to_luma_chroma(corpus.draw(scale, crop, 32)) for _ in range(MEASURED_PIXEL_ROWS // crop)
    ]
    mean = torch.stack([batch.mean((0, 2, 3), keepdim=True) for batch in batches]).mean(0)
    power = sum(dct(batch - mean).square().mean(0, keepdim=True) for batch in batches)
    variance = torch.as_tensor(power) / len(batches) + VARIANCE_FLOOR
    return ImageStatistics(mean, variance, torch.tensor([math.log2(scale / SMALLEST_SCALE)]))


def draw_noise_levels(octave: Tensor) -> Tensor:
    """Mostly the levels at which recovery works, which rise with size; sometimes any level."""
    low, high = (math.log(level) for level in NOISE_RANGE)
    usual = -0.8 + 0.2 * octave + 1.05 * torch.randn(len(octave))
    anywhere = low + (high - low) * torch.rand(len(octave))
    return torch.where(torch.rand(len(octave)) < 0.1, anywhere, usual).clamp(low, high).exp()


def train_prior(
    sources: Sequence[Path],
    output: Path,
    minutes: float,
    init: Path | None = None,
    rate: float = 1.0,
    seed: int = 0,
    device: torch.device | str = "cpu",
) -> None:
    """Train on folders or zip files of images, from scratch or from the weights in `init`."""
    torch.manual_seed(seed)
    start = CompactPrior(init) if init else None
    net, tensors = (start.net, start.tables) if start else (CompactNet(WIDTHS, DEPTHS), {})
    net.to(device, memory_format=torch.channels_last)  # type: ignore[call-overload]

    corpus = Corpus([split(load_squares(source))[0] for source in sources])
    windows = {scale: measure(corpus, scale, min(scale, LARGEST_CROP)) for scale in corpus.scales}
    for scale in corpus.scales:
        whole = windows[scale] if scale <= LARGEST_CROP else measure(corpus, scale, scale)
        tensors |= {f"mean.{scale}": whole.mean[0], f"variance.{scale}": whole.variance[0]}

    kernels = [p for p in net.parameters() if p.ndim == 4 and p.shape[1] > 1]
    kernels = [p for p in kernels if p is not net.head.weight]
    others = [p for p in net.parameters() if all(p is not kernel for kernel in kernels)]
    muon = Muon(kernels, lr=0.012, momentum=0.93, decay=0.02)
    adam = torch.optim.AdamW(others, lr=3e-3, betas=(0.9, 0.99), weight_decay=0.01)

    def loss(scales: list[int], each: int, grey: bool) -> Tensor:
        crop = min(scales[0], LARGEST_CROP)
        images = torch.cat([corpus.draw(scale, crop, each) for scale in scales]).to(device)
        images = images.mean(1, keepdim=True) if grey else images
        columns = zip(*(windows[scale] for scale in scales), strict=True)
        moments = [torch.cat(column).repeat_interleave(each, 0) for column in columns]
        s = draw_noise_levels(moments[-1]).to(device)
        noisy = images + s.view(-1, 1, 1, 1) * torch.randn_like(images)
        statistics = ImageStatistics(*(moment.to(device) for moment in moments))
        denoised, wiener_error = corrected_wiener(net, noisy, s, statistics)
        return ((denoised - images) / wiener_error).square().mean()

    def step(index: int, fraction: float) -> dict[str, float]:
        for optimizer in (muon, adam):
            share = min((index + 1) / 50, 1, (1 - fraction) / 0.85)
            optimizer.param_groups[0]["lr"] = optimizer.defaults["lr"] * rate * share
        losses = {"thumbnails": loss(corpus.scales[:1], THUMBNAILS_PER_STEP, index % 32 == 31)}
        if larger := corpus.scales[1:]:
            losses["photos"] = loss(larger, CROPS_PER_STEP // len(larger), index % 16 == 7)
        net.zero_grad()
        (losses["thumbnails"] + 0.7 * losses.get("photos", 0)).backward()
        torch.nn.utils.clip_grad_norm_(net.parameters(), 1.0)
        muon.step()
        adam.step()
        return {name: value.item() for name, value in losses.items()}

    data = {source.resolve().parent.name + "/" + source.name: len(images)
            for source, images in zip(sources, corpus.sets, strict=True)}  # fmt: skip

    def export(steps: int) -> None:
        weights = {f"net.{name}": value for name, value in net.state_dict().items()}
        training = {"images": data, "steps": steps, "minutes": minutes, "fine_tuned": bool(init)}
        save_weights(
            output, KIND, tensors | weights, widths=net.widths, depths=net.depths, training=training
        )

    parts = {"net": net, "muon": muon, "adam": adam}
    train_for(minutes, step, parts, export, output, recipe=repr((data, seed, bool(init))))
