"""Complex matrices: i.i.d. Gaussian ones, and coded diffraction patterns by FFT."""

import math

import numpy as np
import torch
from torch import Tensor

from simdm_exp.errors import UserError
from simdm_exp.randomness import Noise, derive_seed
from simdm_exp.sensing.gaussian import GaussianOperator
from simdm_exp.sensing.operator import Operator
from simdm_exp.settings import Auto, NonNegative

PROBES = 16
MOST_UNEVEN_LIGHT = 0.2  # the deviation of the pixels' total exposure, over its mean
MOST_REGULAR_PHASE = 0.25  # beyond what chance gives


class ComplexGaussianOperator(Operator):
    """Pairs of rows of the real Gaussian matrix, so that it is seeded and streamed alike."""

    is_complex = True
    iid = True

    def __init__(
        self,
        m: int,
        n: int,
        seed: int,
        device: torch.device,
        memory_gb: NonNegative | Auto = "auto",
    ) -> None:
        super().__init__(m, n, device)
        self.real_form = GaussianOperator(2 * m, n, seed, device, memory_gb)

    def _forward(self, x: Tensor) -> Tensor:
        parts = self.real_form(x) / math.sqrt(2)
        return torch.complex(parts[:, ::2], parts[:, 1::2])

    def _adjoint(self, g: Tensor) -> Tensor:
        parts = torch.stack([g.real, g.imag], dim=2).flatten(1)
        return self.real_form.adjoint(parts) / math.sqrt(2)

    def _row_energy(self) -> Tensor:
        return self.real_form.row_energy.view(-1, 2).mean(1)


class CodedDiffraction(Operator):
    """The 2-D Fourier transforms of the picture times each of the (patterns, H, W) `masks`.

    Readings are in (pattern, row, column) order. `centred` puts frequency zero in the middle, as a
    camera sees it. `kept` lists the readings that exist, if some do not.
    """

    is_complex = True
    iid = True  # in effect, for the random masks that `_checked_masks` lets through

    def __init__(
        self,
        masks: np.ndarray | Tensor,
        device: torch.device,
        centred: bool = False,
        kept: Tensor | None = None,
    ) -> None:
        stack = _checked_masks(masks)
        self.frame_rows = stack.numel()
        super().__init__(stack.numel() if kept is None else len(kept), stack[0].numel(), device)
        self.masks, self.centred = stack.to(device), centred
        self.kept = None if kept is None else kept.to(device)

    def _forward(self, x: Tensor) -> Tensor:
        fields = torch.fft.fft2(x.reshape(-1, 1, *self.masks.shape[1:]) * self.masks)
        fields = (torch.fft.fftshift(fields, (2, 3)) if self.centred else fields).flatten(1)
        return fields if self.kept is None else fields[:, self.kept]

    def _adjoint(self, g: Tensor) -> Tensor:
        if self.kept is not None:
            g = g.new_zeros(len(g), self.masks.numel()).index_copy_(1, self.kept, g)
        fields = g.reshape(-1, *self.masks.shape)
        fields = torch.fft.ifftshift(fields, (2, 3)) if self.centred else fields
        return (torch.fft.ifft2(fields, norm="forward") * self.masks.conj()).real.sum(1).flatten(1)

    def _row_energy(self) -> Tensor:
        energy = self.masks.abs().square().sum((1, 2)).repeat_interleave(self.n)
        return energy if self.kept is None else energy[self.kept]


def _checked_masks(given: np.ndarray | Tensor) -> Tensor:
    """As (patterns, H, W), with a mean square of 1."""
    masks = given if isinstance(given, Tensor) else torch.from_numpy(np.array(given, complex))
    masks = masks.detach().to("cpu", torch.complex128)
    if masks.ndim not in (2, 3) or not masks.numel():
        raise UserError(f"The masks have shape {tuple(masks.shape)}. Give (H, W) or (count, H, W).")
    if not masks.isfinite().all() or not masks.any():
        raise UserError("The masks are all zero, or hold a NaN or an infinity. Check the file.")
    masks = masks.reshape(-1, *masks.shape[-2:]) / masks.abs().square().mean().sqrt()
    # A mean leaves a bright undiffracted spot; a real mask gives every reading twice.
    regularity = torch.stack([masks, masks.square()]).mean((2, 3)).abs().max()
    if regularity > MOST_REGULAR_PHASE + 3 / math.sqrt(masks[0].numel()):
        raise UserError(
            "The masks must be complex, with phases spread at random around the circle: real masks "
            "and plain Fourier magnitudes are not supported. For angles, give exp(i angle)."
        )
    exposure = masks.abs().square()
    if max(exposure.mean(0).std(), (exposure.mean((1, 2)) - 1).abs().max()) > MOST_UNEVEN_LIGHT:
        raise UserError(
            "The masks pass unequal amounts of light, from pixel to pixel or from mask to mask. "
            "Only phase masks are supported, whose entries all have about the same modulus."
        )
    return masks.to(torch.complex64)


def coded_diffraction(
    m: int, n: int, seed: int, device: torch.device, size: int | tuple[int, int]
) -> CodedDiffraction:
    """As many masks of uniform random phase as m needs, and m of their readings at random.

    The colour planes lie one below the other in a single aperture, so a pattern has n readings.
    """
    generator = torch.Generator().manual_seed(derive_seed(seed, "matrix"))
    patterns, width = math.ceil(m / n), size if isinstance(size, int) else size[1]
    turns = torch.rand(patterns, n // width, width, generator=generator, dtype=torch.float64)
    kept = torch.randperm(patterns * n, generator=generator)[:m].sort().values if m % n else None
    return CodedDiffraction(torch.exp(2j * math.pi * turns), device, kept=kept)


def recognise_frame(operator: Operator) -> int | None:
    """`frame_rows` of a matrix with orthogonal columns or orthogonal rows, from a few probes."""
    m, n, noise = operator.m, operator.n, Noise(range(PROBES), operator.device)
    rows = 2 * m if operator.is_complex else m

    def coupling(probe: Tensor, echo: Tensor) -> float:
        return float((echo - probe).abs().square().mean())

    # For i.i.d. entries the first coupling is n / rows, and the second m / n.
    x = noise.normal(n).sign()
    if rows >= n and coupling(x, operator.adjoint(operator(x)) / m) < 0.1 * n / rows:
        return m
    g = noise.normal(m).sign()
    echo = operator(operator.adjoint(g))
    if operator.is_complex:  # the adjoint gives only the real part of A^H g
        echo = echo + 1j * operator(operator.adjoint(-1j * g))
    return n if m <= n and coupling(g, echo / n) < 0.1 * m / n else None
