"""The variants of a point spread function: turned, centred on its corner, and its boundary."""

from typing import Literal, NamedTuple

import torch
import torch.nn.functional as F
from torch import Tensor

from simdm_exp.methods.ours.sensor.constants import COMPACT, LEAST_ASYMMETRY, NEGLIGIBLE
from simdm_exp.sensing.instruments.convolution import Convolution
from simdm_exp.settings import Shape

Boundary = Literal["dark", "open", "wrap"]


class Camera(NamedTuple):
    psf: Tensor  # (1 or channels, height, width), centred on side // 2
    boundary: Boundary

    @property
    def reach(self) -> tuple[int, int]:
        return self.psf.shape[1] // 2, self.psf.shape[2] // 2

    @property
    def margin(self) -> tuple[int, int]:
        """Rows and columns of the scene beyond each edge of the frame."""
        return self.reach if self.boundary == "open" else (0, 0)

    def operator(self, frame: Shape, device: torch.device) -> Convolution:
        (channels, height, width), (top, left) = frame, self.margin
        scene = (channels, height + 2 * top, width + 2 * left)
        return Convolution(self.psf, scene, (height, width), device, self.boundary == "wrap")


def support(psf: Tensor) -> Tensor:
    """Without the zeros around it, and with the same centre."""
    for axis in (1, 2):
        profile, centre = psf.abs().sum((0, 3 - axis)), psf.shape[axis] // 2
        distances = (torch.arange(len(profile), device=psf.device) - centre).abs()
        beyond = distances.bincount(profile).flip(0).cumsum(0)
        reach = int((beyond > NEGLIGIBLE * profile.sum()).sum()) - 1
        first = max(centre - reach, 0)
        psf = psf.narrow(axis, first, min(centre + reach + 1, psf.shape[axis]) - first)
    return psf


def turned(psf: Tensor) -> Tensor | None:
    """By 180 degrees about its centre, unless that only shifts it."""
    size = [2 * side for side in psf.shape[1:]]
    overlap = torch.fft.irfft2(torch.fft.rfft2(psf.sum(0), size).square(), size).max()
    if overlap > (1 - LEAST_ASYMMETRY) * psf.sum(0).square().sum():
        return None
    return F.pad(psf, (0, 1 - psf.shape[2] % 2, 0, 1 - psf.shape[1] % 2)).flip(1, 2)


def from_corner(psf: Tensor) -> Tensor | None:
    """With its first entry rolled to the centre, as by fftshift, if that gathers it there."""
    rolled = torch.fft.fftshift(psf, (1, 2))
    down, across = (torch.arange(side, device=psf.device) - side // 2 for side in psf.shape[1:])
    before, after = (
        (kernel.square() * (down[:, None] ** 2 + across**2)).sum() for kernel in (psf, rolled)
    )
    return rolled if after < COMPACT * before else None


def shrunk(psf: Tensor, factors: tuple[float, float]) -> Tensor:
    """For pixels that are this many times larger. Each entry is shared between the two nearest."""
    shares = []
    for side, factor in zip(psf.shape[1:], factors, strict=True):
        places = (torch.arange(side, device=psf.device) - side // 2) / factor
        reach = int(places.abs().max().ceil())
        centres = torch.arange(-reach, reach + 1, device=psf.device)
        shares.append((1 - (places - centres[:, None]).abs()).relu().to(psf.dtype))
    return shares[0] @ psf @ shares[1].T
