"""The DCGAN generator on whose range OneShot projects."""

from pathlib import Path

from torch import Tensor, nn

from simdm_exp.errors import UserError
from simdm_exp.files import sha256, user_path
from simdm_exp.priors.base import Prior
from simdm_exp.priors.checkpoints import load_strictly
from simdm_exp.priors.weight_files import SHIPPED, load_weights
from simdm_exp.settings import Shape

KIND = "GAN generator"
LATENTS = 100
SHAPE = (3, 32, 32)


def build_generator() -> nn.Sequential:
    def doubling(before: int, after: int) -> list[nn.Module]:
        grow = nn.ConvTranspose2d(before, after, 4, stride=2, padding=1)
        return [nn.BatchNorm2d(before), nn.ReLU(), grow]

    return nn.Sequential(
        nn.Linear(LATENTS, 256 * 4 * 4),
        nn.Unflatten(1, (256, 4, 4)),
        *doubling(256, 128),
        *doubling(128, 64),
        *doubling(64, 3),
        nn.Tanh(),
    )


class GanPrior(Prior):
    generation = 1

    def __init__(self, path: str | Path | None = None) -> None:
        file = user_path(path) if path else SHIPPED / "gan.safetensors"
        tensors, description = load_weights(file, KIND)
        super().__init__(sha256(file), description["pixel_rms"])
        self.generator = build_generator()
        load_strictly(self.generator, tensors, file)

    def check_shape(self, shape: Shape) -> None:
        if shape != SHAPE:
            raise UserError(f"OneShot's GAN makes 32x32 colour images, not {shape}. Use that size.")

    def forward(self, latents: Tensor) -> Tensor:
        self.count(len(latents))
        return self.run_network(self.generator, latents)
