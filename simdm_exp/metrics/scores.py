"""Per-image scores. Each takes estimates and true images of shape (batch, C, H, W) in [-1, 1]."""

import torch.nn.functional as F
from torch import Tensor

from simdm_exp.data.images import to_unit
from simdm_exp.tensors import norms, per_image

PERFECT_PSNR = 100.0  # stands for infinity, which would swallow a mean
SSIM_BORDER = 5
VARIANTS = {
    "psnr": "torchmetrics; per image, on floats clipped to [0, 1]; capped at 100 dB",
    "ssim": "torchmetrics; 11x11 Gaussian window, sigma 1.5; the 5-pixel border is left out",
    "cosine": "between the unclipped estimate and the image, both in [-1, 1]",
    "psnr_fitted": "PSNR after the least-squares scalar gain in [-1, 1]",
}


def psnr(estimates: Tensor, images: Tensor) -> Tensor:
    from torchmetrics.functional.image import peak_signal_noise_ratio  # seconds to load

    values = peak_signal_noise_ratio(
        to_unit(estimates), to_unit(images), data_range=1.0, reduction="none", dim=(1, 2, 3)
    )
    return values.reshape(-1).clamp(max=PERFECT_PSNR)


def ssim(estimates: Tensor, images: Tensor) -> Tensor:
    from torchmetrics.functional.image import structural_similarity_index_measure as similarity

    _, local = similarity(
        to_unit(estimates), to_unit(images), data_range=1.0, return_full_image=True
    )
    return local[..., SSIM_BORDER:-SSIM_BORDER, SSIM_BORDER:-SSIM_BORDER].mean((1, 2, 3))


def cosine(estimates: Tensor, images: Tensor) -> Tensor:
    return F.cosine_similarity(estimates.flatten(1), images.flatten(1))


def psnr_fitted(estimates: Tensor, images: Tensor) -> Tensor:
    gain = (estimates * images).sum((1, 2, 3)) / norms(estimates).square().clamp_min(1e-20)
    return psnr(per_image(gain, estimates) * estimates, images)


def sign_is_right(estimates: Tensor, images: Tensor) -> Tensor:
    """Whether each estimate has at least the PSNR of its negative."""
    return (estimates.clamp(-1, 1) * images).sum((1, 2, 3)) >= 0


SCORES = {"psnr": psnr, "ssim": ssim, "cosine": cosine, "psnr_fitted": psnr_fitted}
