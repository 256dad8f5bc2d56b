"""Training the compact prior. docs/training.md gives the recipe."""

import json
import logging
import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import reduce
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

from simdm_exp.hardware import reuse_freed_memory
from simdm_exp.priors.compact import KIND, CompactPrior
from simdm_exp.priors.compact_net import CompactNet
from simdm_exp.priors.spectrum import dct, to_luma_chroma
from simdm_exp.priors.weight_files import save_weights
from simdm_exp.priors.wiener import SMALLEST_SCALE, ImageStatistics
from simdm_exp.training.batches import Examples, draw_examples
from simdm_exp.training.corpus import LARGEST_CROP, Corpus, load_squares, split
from simdm_exp.training.loop import Clock, train_for
from simdm_exp.training.muon import Muon
from simdm_exp.training.validation import LEVELS, held_out_psnr

log = logging.getLogger(__name__)

GENERATION = 2  # of a new network; a fine-tuned one keeps that of its start
WIDTHS, DEPTHS = (64, 128, 160), (2, 3, 4)
THUMBNAILS_PER_STEP, CROPS_PER_STEP = 12, 6
THUMBNAIL_WEIGHT = 0.4
ERROR_FLOOR = 0.2  # the loss is a logarithm, as PSNR is; this keeps blank windows from ruling it
GENERATED = 0.15  # the share of generated pictures, when training from scratch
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


def train_prior(
    sources: Sequence[Path],
    output: Path,
    minutes: float,
    init: Path | None = None,
    rate: float = 1.0,
    seed: int = 0,
    device: torch.device | str = "cpu",
    *,
    widths: Sequence[int] = WIDTHS,
    depths: Sequence[int] = DEPTHS,
    generated: float | None = None,
    clock: Clock = "wall",
    stretch: float = math.inf,
    batches: int = 1,
) -> None:
    """Train on folders or zip files of images, from scratch or from the weights in `init`.

    `widths` and `depths` shape a new network. `generated` is the share of generated pictures:
    GENERATED from scratch, and none when fine-tuning. `train_for` explains `clock` and `stretch`.
    A step takes `batches` batches, each in a thread of its own.
    """
    torch.manual_seed(seed)
    reuse_freed_memory()
    start = CompactPrior(init) if init else None
    net, tensors = (start.net, start.tables) if start else (CompactNet(widths, depths), {})
    net.to(device, memory_format=torch.channels_last)  # type: ignore[call-overload]
    share = (0.0 if init else GENERATED) if generated is None else generated

    kept, held_out = zip(*(split(load_squares(source)) for source in sources), strict=True)
    corpus = Corpus(kept)
    windows = {scale: measure(corpus, scale, min(scale, LARGEST_CROP)) for scale in corpus.scales}
    for scale in corpus.scales:
        whole = windows[scale] if scale <= LARGEST_CROP else measure(corpus, scale, scale)
        tensors |= {f"mean.{scale}": whole.mean[0], f"variance.{scale}": whole.variance[0]}
    optimizers = _optimizers(net)

    parameters, pool = list(net.parameters()), ThreadPoolExecutor(batches)

    def descend(examples: Examples, weight: float) -> tuple[float, tuple[Tensor, ...]]:
        errors = examples.errors(net(examples.features, examples.conditions))
        loss = weight / batches * (errors + ERROR_FLOOR).log().mean()
        return errors.mean().item(), torch.autograd.grad(loss, parameters)

    def step(index: int, fraction: float) -> dict[str, float]:
        # Examples are drawn in this thread alone, so that the seed fixes them.
        passes = [
            (
                name,
                pool.submit(
                    descend, draw_examples(corpus, windows, scales, share).to(device), weight
                ),
            )
            for name, scales, weight in _passes(corpus.scales, batches)
        ]
        errors, gradients = zip(*(future.result() for _, future in passes), strict=True)
        for parameter, *parts in zip(parameters, *gradients, strict=True):
            parameter.grad = reduce(torch.add, parts)
        losses: dict[str, float] = defaultdict(float)
        for (name, _), error in zip(passes, errors, strict=True):
            losses[name] += error / batches
        torch.nn.utils.clip_grad_norm_(net.parameters(), 1.0)
        for optimizer in optimizers.values():
            schedule = min((index + 1) / 50, 1, (1 - fraction) / 0.85)
            optimizer.param_groups[0]["lr"] = optimizer.defaults["lr"] * rate * schedule
            optimizer.step()
        return losses

    settings = {"seed": seed, "generated": share, "fine_tuned": bool(init)}
    names = [f"{source.resolve().parent.name}/{source.name}" for source in sources]
    counts = [len(images) for images in kept]
    training: dict[str, Any] = {"images": dict(zip(names, counts, strict=True)), **settings}

    def export(steps: int) -> None:
        weights = {f"net.{name}": value for name, value in net.state_dict().items()}
        history = training | {"steps": steps, "budget": minutes, "clock": clock}
        lineage = {"generation": start.generation if start else GENERATION, "training": history}
        save_weights(output, KIND, tensors | weights, **net.description, **lineage)

    train_for(
        minutes,
        step,
        {"net": net, **optimizers},
        export,
        output,
        # The pictures count by their content, since their place differs between machines.
        json.dumps(
            {"images": [_signature(images) for images in kept], **settings, **net.description}
        ),
        clock=clock,
        stretch=stretch,
        on_progress=lambda spent: training.update(minutes=round(spent, 2)),
    )
    _compare_with_shipped(output, dict(zip(names, held_out, strict=True)))


def _passes(scales: list[int], batches: int) -> Iterator[tuple[str, list[int], float]]:
    """A name, each example's scale and a weight. Long passes go first, to even out the threads."""
    if larger := scales[1:]:
        larger.append(larger[-1])  # the largest has the most to teach, so it comes up twice
        for choices in torch.randint(len(larger), (batches, CROPS_PER_STEP)):
            yield "photos", [larger[choice] for choice in choices], 1 - THUMBNAIL_WEIGHT
    for _ in range(batches):
        yield "thumbnails", scales[:1] * THUMBNAILS_PER_STEP, THUMBNAIL_WEIGHT


def _optimizers(net: CompactNet) -> dict[str, torch.optim.Optimizer]:
    kernels = [p for p in net.parameters() if p.ndim == 4 and p.shape[1] > 1]
    kernels = [p for p in kernels if p is not net.head.weight]
    others = [p for p in net.parameters() if all(p is not kernel for kernel in kernels)]
    return {
        "muon": Muon(kernels, lr=0.012, momentum=0.93, decay=0.02),
        "adam": torch.optim.AdamW(others, lr=3e-3, betas=(0.9, 0.99), weight_decay=0.01),
    }


def _signature(images: Tensor) -> str:
    """Coarse enough to survive another version's decoding and resizing."""
    brightness = float(images[:: 1 + len(images) // 100].float().mean())
    return f"{len(images)} of side {images.shape[-1]} and brightness {brightness:.0f}"


def _compare_with_shipped(weights: Path, held_out: dict[str, Tensor]) -> None:
    for name, squares in held_out.items():
        if len(squares):
            own, shipped = (
                " / ".join(f"{score:.2f}" for score in held_out_psnr(CompactPrior(path), squares))
                for path in (weights, None)
            )
            log.info("Held out of %s, at noise %s: %s dB (shipped: %s)", name, LEVELS, own, shipped)
