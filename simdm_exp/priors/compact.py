"""The compact prior: small enough to ship, fast on a CPU, and usable at any image size."""

import math
from functools import cache, partial
from pathlib import Path

import torch
from torch import Tensor

from simdm_exp.errors import UserError
from simdm_exp.files import sha256, user_path
from simdm_exp.hardware import reuse_freed_memory
from simdm_exp.priors.base import Denoiser, Prediction
from simdm_exp.priors.checkpoints import load_strictly
from simdm_exp.priors.compact_net import CompactNet
from simdm_exp.priors.spectrum import resample_variance
from simdm_exp.priors.weight_files import SHIPPED, load_weights
from simdm_exp.priors.wiener import SMALLEST_SCALE, ImageStatistics, corrected_wiener
from simdm_exp.settings import SMALLEST_SIDE, Shape

KIND = "compact prior"
V1_PRIOR = SHIPPED / "compact.safetensors"
SHIPPED_PRIOR = SHIPPED / "compact_v2.safetensors"
CPU_CHUNK_PIXELS = 2**16  # larger chunks fall out of the cache


class CompactPrior(Denoiser):
    batch_pixels = 2**20
    tolerates_bfloat16 = True
    is_compact = True

    def __init__(self, path: Path | None = None) -> None:
        file = user_path(path) if path else SHIPPED_PRIOR
        tensors, description = load_weights(file, KIND)
        super().__init__(sha256(file))
        self.generation = description.get("generation", 1)
        self.net = CompactNet(description["widths"], description["depths"])
        self.tables = {key: value for key, value in tensors.items() if not key.startswith("net.")}
        weights = {key.removeprefix("net."): tensors[key] for key in tensors.keys() - self.tables}
        load_strictly(self.net, weights, file)
        self.net.to(memory_format=torch.channels_last)
        reuse_freed_memory()
        self._statistics: dict[tuple[int, int, torch.device], ImageStatistics] = {}

    def check_shape(self, shape: Shape) -> None:
        if shape[0] not in (1, 3) or min(shape[1:]) < SMALLEST_SIDE:
            raise UserError(
                f"The compact prior cannot take shape {shape}. "
                f"Use 1 or 3 channels and at least {SMALLEST_SIDE} pixels a side."
            )

    def statistics(self, height: int, width: int, device: torch.device) -> ImageStatistics:
        """The moments of the training scale nearest to this size, carried over to it."""
        if (height, width, device) not in self._statistics:
            scales = sorted(int(key[5:]) for key in self.tables if key.startswith("mean."))
            scale = min(scales, key=lambda side: abs(math.log(side**2 / (height * width))))
            self._statistics[height, width, device] = ImageStatistics(
                self.tables[f"mean.{scale}"][None].to(device),
                resample_variance(self.tables[f"variance.{scale}"], height, width)[None].to(device),
                torch.full((1,), math.log2(scale / SMALLEST_SCALE), device=device),
            )
        return self._statistics[height, width, device]

    def typical_norm(self, shape: Shape) -> float:
        channels, height, width = shape
        mean, variance, _ = self.statistics(height, width, torch.device("cpu"))
        energy = variance[0, :channels].sum() + height * width * mean[0, :channels].square().sum()
        return math.sqrt(float(energy) * channels / 3)

    def _predict(self, x: Tensor, s: Tensor, labels: Tensor | None) -> Prediction:
        height, width = x.shape[2:]
        net = partial(self.run_network, self.net)
        statistics = self.statistics(height, width, x.device)
        chunks = math.ceil(len(x) * height * width / CPU_CHUNK_PIXELS) if x.is_cpu else 1
        pieces = zip(x.chunk(chunks), s.chunk(chunks), strict=True)
        return Prediction(
            torch.cat([corrected_wiener(net, *piece, statistics)[0] for piece in pieces])
        )


def compact_v1(path: Path | None = None) -> CompactPrior:
    """The first release's weights, whichever are the default."""
    return CompactPrior(path or V1_PRIOR)


@cache
def sign_judge(fingerprint: str, device: torch.device) -> CompactPrior | None:
    """For either shipped prior, the one that better tells a thumbnail from its negative."""
    shipped = fingerprint in map(sha256, (V1_PRIOR, SHIPPED_PRIOR))
    return compact_v1().prepare(device) if shipped else None


@cache
def _spectrum_source() -> CompactPrior:
    """Fixed, so that new default weights change no other prior's results."""
    return compact_v1()


def natural_energy_shares(shape: Shape, offset: float, device: torch.device) -> Tensor:
    """The share of a photograph's energy in each luma-chroma DCT coefficient. They sum to 1."""
    channels, height, width = shape
    mean, variance, _ = _spectrum_source().statistics(height, width, torch.device("cpu"))
    energy = variance[0, :channels].clone()
    energy[0, 0, 0] += height * width * (mean[0, 0, 0, 0] + math.sqrt(3) * offset) ** 2
    return (energy / energy.sum()).to(device)
