"""Training OneShot's DCGAN. docs/priors.md gives the recipe."""

import copy
from collections.abc import Sequence
from pathlib import Path

import torch
import torch.nn.functional as F
from torch import Tensor, nn
from torch.nn.utils.parametrizations import spectral_norm

from simdm_exp.data.images import to_signed
from simdm_exp.priors.gan import KIND, LATENTS, SHAPE, build_generator
from simdm_exp.priors.weight_files import save_weights
from simdm_exp.training.corpus import load_squares, split
from simdm_exp.training.loop import train_for

BATCH = 32
AVERAGING = 0.995


def build_critic() -> nn.Sequential:
    def halving(before: int, after: int) -> list[nn.Module]:
        return [spectral_norm(nn.Conv2d(before, after, 4, stride=2, padding=1)), nn.LeakyReLU(0.2)]

    return nn.Sequential(
        *halving(3, 48),
        *halving(48, 96),
        *halving(96, 192),
        nn.Flatten(),
        spectral_norm(nn.Linear(192 * 4 * 4, 1)),
    )


def train_gan(
    sources: Sequence[Path],
    output: Path,
    minutes: float,
    seed: int = 0,
    device: torch.device | str = "cpu",
) -> None:
    torch.manual_seed(seed)
    images = torch.cat([split(load_squares(source, largest=SHAPE[1]))[0] for source in sources])
    pixel_rms = float(to_signed(images[:: max(1, len(images) // 5000)]).square().mean().sqrt())
    generator, critic = build_generator().to(device), build_critic().to(device)
    average = copy.deepcopy(generator).requires_grad_(False)
    for_generator = torch.optim.Adam(generator.parameters(), lr=4e-4, betas=(0.0, 0.99))
    for_critic = torch.optim.Adam(critic.parameters(), lr=8e-4, betas=(0.0, 0.99))

    def descend(optimizer: torch.optim.Optimizer, loss: Tensor, fraction: float) -> float:
        group = optimizer.param_groups[0]
        group["lr"] = optimizer.defaults["lr"] * min(1, 3 * (1 - fraction))
        optimizer.zero_grad()
        loss.backward(inputs=group["params"])
        optimizer.step()
        return loss.item()

    def step(index: int, fraction: float) -> dict[str, float]:
        real = to_signed(images[torch.randint(len(images), (BATCH,))]).to(device)
        fake = generator(torch.randn(BATCH, LATENTS, device=device))
        on_real, on_fake = critic(
            torch.cat([real.flip(-1) if index % 2 else real, fake.detach()])
        ).chunk(2)
        hinge = F.relu(1 - on_real).mean() + F.relu(1 + on_fake).mean()
        losses = {"critic": descend(for_critic, hinge, fraction)}
        losses["generator"] = descend(for_generator, -critic(fake).mean(), fraction)
        for slow, fast in zip(average.parameters(), generator.parameters(), strict=True):
            slow.lerp_(fast.detach(), max(1 - AVERAGING, 1 / (index + 1)))
        return losses

    def export(steps: int) -> None:
        for _ in range(40):  # the averaged weights need batch statistics of their own
            average(torch.randn(2 * BATCH, LATENTS, device=device))
        training = {"images": len(images), "steps": steps, "minutes": minutes}
        save_weights(output, KIND, average.state_dict(), pixel_rms=pixel_rms, training=training)

    parts = {
        "generator": generator,
        "critic": critic,
        "average": average,
        "for_generator": for_generator,
        "for_critic": for_critic,
    }
    train_for(
        minutes,
        step,
        parts,
        export,
        output,
        recipe=repr(([source.name for source in sources], len(images), seed)),
    )
