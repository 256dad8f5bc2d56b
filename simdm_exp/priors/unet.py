"""Adapters from diffusers' UNet2DModel, in each of its conventions, to the denoiser interface."""

from typing import Any, Literal, Self

import torch
from torch import Tensor, nn

from simdm_exp.errors import UserError
from simdm_exp.hardware import free_memory, reuse_freed_memory
from simdm_exp.priors import winograd
from simdm_exp.priors.base import Denoiser, Prediction
from simdm_exp.settings import Precision, Shape
from simdm_exp.tensors import per_image

Target = Literal["epsilon", "sample", "v_prediction"]

WINOGRAD_MEMORY_SHARE = 0.2  # of what is free


class _Output(nn.Module):
    """A UNet2DModel that returns a plain tensor."""

    def __init__(self, unet: Any) -> None:
        super().__init__()
        self.unet = unet

    def forward(self, x: Tensor, time: Tensor, labels: Tensor | None) -> Tensor:
        return self.unet(x, time, labels, return_dict=False)[0].contiguous()


class UNetPrior(Denoiser):
    generation = 1  # their recorded results without a relay were made with the first gain rule
    meant_for_gpu = True

    def __init__(self, unet: Any, fingerprint: str, pixel_rms: float) -> None:
        super().__init__(fingerprint, pixel_rms)
        self.network = _Output(unet)
        self.channels: int = unet.config.in_channels
        self.stride = 2 ** (len(unet.config.block_out_channels) - 1)
        self.classes = unet.config.num_class_embeds or 0

    def prepare(self, device: torch.device, precision: Precision = "float32") -> Self:
        super().prepare(device, precision)
        if device.type == "cpu" and self.precision == "float32":
            winograd.accelerate(self.network, WINOGRAD_MEMORY_SHARE * free_memory(device))
            self.network.to(memory_format=torch.channels_last)
            reuse_freed_memory()
        return self

    def check_shape(self, shape: Shape) -> None:
        if shape[0] != self.channels or shape[1] % self.stride or shape[2] % self.stride:
            raise UserError(
                f"This model takes {self.channels} channels and sides that are multiples of "
                f"{self.stride}, not shape {shape}. Change the size, or use model=compact."
            )


class DiscretePrior(UNetPrior):
    """A variance-preserving network, trained on the steps k whose abar_k are `alphas_cumprod`."""

    log_inverse_abar: Tensor

    def __init__(
        self,
        unet: Any,
        fingerprint: str,
        pixel_rms: float,
        alphas_cumprod: Tensor,
        target: Target = "epsilon",
    ) -> None:
        super().__init__(unet, fingerprint, pixel_rms)
        self.target = target
        table = -alphas_cumprod.double().clamp_min(2.0**-24).log()
        self.largest_level = float(table[-1].expm1().sqrt())
        self.register_buffer("log_inverse_abar", table, persistent=False)
        self.classifier: nn.Module | None = None
        self.guidance_weight = 0.0

    def guide(self, classifier: nn.Module, weight: float, classes: int) -> None:
        self.classifier, self.guidance_weight, self.classes = classifier, weight, classes

    def step_index(self, s: Tensor) -> Tensor:
        """The fractional step whose noise level is s; ln abar is linear between whole steps."""
        table, wanted = self.log_inverse_abar, torch.log1p(s.double() ** 2)
        above = torch.searchsorted(table, wanted).clamp(1, len(table) - 1)
        share = (wanted - table[above - 1]) / (table[above] - table[above - 1]).clamp_min(1e-12)
        return (above - 1 + share.clamp(0, 1)).float()

    def _predict(self, x: Tensor, s: Tensor, labels: Tensor | None) -> Prediction:
        scale = per_image((1 + s**2).rsqrt(), x)
        x_t, k = scale * x, self.step_index(s)
        guidance = None
        # First, so that its activations are freed before a backward pass keeps the UNet's.
        if self.classifier is not None and labels is not None:
            gradient = self._class_gradient(self.classifier, x_t, k, labels)
            guidance = self.guidance_weight * scale * gradient
        conditional = self.network.unet.config.num_class_embeds
        output = self.run_network(self.network, x_t, k, labels if conditional else None)
        # Beyond its last step, a network can only be asked what it would say at that step.
        level = per_image(s.clamp(max=self.largest_level), x)
        alpha = (1 + level**2).rsqrt()
        denoised = estimate = output[:, : self.channels]
        if self.target == "epsilon":
            denoised = x_t / alpha - level * estimate
        elif self.target == "v_prediction":
            denoised = alpha * (x_t - level * estimate)
        variance_mix = output[:, self.channels :] if output.shape[1] > self.channels else None
        return Prediction(denoised, variance_mix, guidance)

    @torch.enable_grad()
    def _class_gradient(
        self, classifier: nn.Module, x: Tensor, k: Tensor, labels: Tensor
    ) -> Tensor:
        x = x.detach().requires_grad_()
        log_probabilities = self.run_network(classifier, x, k).log_softmax(dim=1)
        return torch.autograd.grad(log_probabilities.gather(1, labels[:, None]).sum(), x)[0]


class ScorePrior(UNetPrior):
    """A variance-exploding network (NCSN++): [0, 1] pixels and the level in, the score out."""

    def __init__(
        self, unet: Any, fingerprint: str, pixel_rms: float, levels: tuple[float, float]
    ) -> None:
        super().__init__(unet, fingerprint, pixel_rms)
        self.levels = levels

    def _predict(self, x: Tensor, s: Tensor, labels: Tensor | None) -> Prediction:
        level = (s / 2).clamp(*self.levels)
        x = x * per_image((2 * level / s).clamp(max=1), x)
        score = self.run_network(self.network, (x + 1) / 2, level, labels)
        noise = -per_image(level, x) * score
        return Prediction(x - per_image(torch.minimum(s, 2 * level), x) * noise)
