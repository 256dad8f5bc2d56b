"""Training SIM-AMP's gain rule on simulated estimates.

Message passing hands the denoiser the image's direction plus Gaussian noise, so no operator has
to be simulated. The denoiser first assumes the typical norm, then the norm that a first rule
predicts, as it will in use. It is never shown the true norm, which the rule would learn to trust.
"""

import logging
import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import torch
from torch import Tensor

from simdm_exp.priors.base import Denoiser, OffsetPrior
from simdm_exp.priors.gain import KIND, GainRule, gain_features
from simdm_exp.priors.weight_files import save_weights
from simdm_exp.tensors import norms, per_image
from simdm_exp.training.batches import GREY_GENERATED
from simdm_exp.training.corpus import Corpus, load_squares, split
from simdm_exp.training.generated import generate

log = logging.getLogger(__name__)

PIXELS_PER_BATCH = 2**16
SHARE_OF_BATCHES = {32: 0.55, 64: 0.2, 128: 0.15, 256: 0.1}
STEPS, EXAMPLES_PER_STEP = 4000, 256


@dataclass
class Trial:
    """A batch of images, all scaled to a root mean square of 1 and given noise."""

    prior: Denoiser
    images: Tensor
    noisy: Tensor
    relative_noise: Tensor
    assumed_rms: Tensor

    @classmethod
    def draw(cls, corpus: Corpus, scale: int, prior: Denoiser, generated: float = 0) -> "Trial":
        count = PIXELS_PER_BATCH // scale**2
        if generated and torch.rand(()) < generated:
            images = torch.stack([generate(scale, scale) for _ in range(count)])
            grey, from_black = GREY_GENERATED, 0.6
        else:
            images, grey, from_black = corpus.draw(scale, scale, count), 0.1, 0.15
        images = images.mean(1, keepdim=True) if torch.rand(()) < grey else images
        prior = OffsetPrior(prior) if torch.rand(()) < from_black else prior
        images, root_n = images + prior.offset, math.sqrt(images[0].numel())
        typical = prior.typical_norm((images.shape[1], scale, scale)) / root_n
        level = (0.2 * math.log2(scale / 32) + 1.1 * torch.randn(len(images))).exp()
        # From few measurements the link is learned poorly, and r holds less signal than assumed.
        signal = 1 - 0.6 * torch.rand_like(level) * level**2 / (level**2 + 25)
        unit = images / per_image(norms(images).clamp_min(1e-6) / root_n, images)
        noisy = per_image(signal, unit) * unit + per_image(level, unit) * torch.randn_like(unit)
        return cls(prior, images, noisy, level, torch.full_like(level, typical))

    @torch.no_grad()
    def denoise(self) -> Tensor:
        """Rows of: features, the estimate's rms, its best rms, and the error left at that rms."""
        scale, root_n = per_image(self.assumed_rms, self.noisy), math.sqrt(self.noisy[0].numel())
        x = self.prior(scale * self.noisy, self.assumed_rms * self.relative_noise)
        best = (x * self.images).sum((1, 2, 3)) / norms(x) / root_n
        left = self.images.square().mean((1, 2, 3)) - best**2
        features = gain_features(x, self.relative_noise, self.prior.offset)
        return torch.cat([features, torch.stack([norms(x) / root_n, best, left], dim=1)], dim=1)


def fit_rule(rows: Tensor) -> GainRule:
    """Maximise the mean PSNR of the rescaled estimates."""
    rule, features = GainRule(), rows[:, :-3]
    rule.centre, rule.spread = features.mean(0), features.std(0).clamp_min(0.05)
    rule.lowest, rule.highest = features.aminmax(dim=0)
    optimizer = torch.optim.AdamW(rule.parameters(), weight_decay=0.3)
    rates = torch.optim.lr_scheduler.OneCycleLR(optimizer, 4e-3, total_steps=STEPS)
    for _ in range(STEPS):
        batch = rows[torch.randint(len(rows), (EXAMPLES_PER_STEP,))]
        error = (rule(batch[:, :-3]) - batch[:, -2]) ** 2 + batch[:, -1].clamp_min(1e-4)
        optimizer.zero_grad()
        error.log().mean().backward()
        optimizer.step()
        rates.step()
    return rule.requires_grad_(False)


def train_gain(
    sources: Sequence[Path],
    output: Path,
    prior: Denoiser,
    batches: float,
    seed: int = 0,
    generated: float = 0,
) -> None:
    torch.manual_seed(seed)
    corpus = Corpus([split(load_squares(source))[0] for source in sources])
    counts = {scale: math.ceil(batches * SHARE_OF_BATCHES[scale]) for scale in corpus.scales}
    trials = [
        Trial.draw(corpus, scale, prior, generated)
        for scale in counts
        for _ in range(counts[scale])
    ]
    log.info("Denoising at the typical norm")
    first = [trial.denoise() for trial in trials]
    rule = fit_rule(torch.cat(first))
    for trial, rows in zip(trials, first, strict=True):
        trial.assumed_rms = trial.assumed_rms * rule(rows[:, :-3]) / rows[:, -3]
    log.info("Denoising at the predicted norm")
    second = [trial.denoise() for trial in trials]
    rule = fit_rule(torch.cat([*first, *second, *second]))
    training = {
        "examples": sum(map(len, first)),
        "prior": prior.fingerprint,
        "generated": generated,
    }
    save_weights(output, KIND, rule.state_dict(), training=training)
