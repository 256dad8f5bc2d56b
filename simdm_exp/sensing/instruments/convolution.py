"""Convolution with a point spread function, by FFT."""

import scipy
import torch
from torch import Tensor

from simdm_exp.sensing.instruments.base import Instrument
from simdm_exp.settings import Shape

SMALL_KERNEL = 0.25  # of the frame's side: with a shorter reach, y still looks like the scene


def is_small(psf: Tensor, frame: tuple[int, ...]) -> bool:
    return max(psf.shape[1:]) // 2 < SMALL_KERNEL * min(frame[-2:])


class Convolution(Instrument):
    """The scene is dark beyond its edges, unless it `wraps` around them.

    `psf` is (1 or channels, height, width), and `sensor` the height and width of the readings.
    The centres (side // 2) of all three frames coincide.
    """

    def __init__(
        self,
        psf: Tensor,
        shape: Shape,
        sensor: tuple[int, int],
        device: torch.device,
        wraps: bool = False,
    ) -> None:
        channels, height, width = shape
        super().__init__(channels * sensor[0] * sensor[1], channels * height * width, device)
        self.shape, self.sensor = shape, (channels, *sensor)
        self.psf, self.wraps = psf, wraps
        sides = list(zip(psf.shape[1:], shape[1:], sensor, strict=True))
        starts = [k // 2 + n // 2 - s // 2 for k, n, s in sides]
        # Just large enough that what wraps around misses the sensor.
        self.padded = [
            scipy.fft.next_fast_len(max(start + s, n + k - 1 - start, k, n, s), real=True)
            for start, (k, n, s) in zip(starts, sides, strict=True)
        ]
        self.padded = [*shape[1:]] if wraps else self.padded
        kernel = psf.double()
        for axis, (start, size) in enumerate(zip(starts, self.padded, strict=True), start=1):
            places = (torch.arange(kernel.shape[axis], device=psf.device) - start) % size
            sizes = [size if index == axis else side for index, side in enumerate(kernel.shape)]
            kernel = kernel.new_zeros(sizes).index_add_(axis, places, kernel)
        self.response = torch.fft.rfft2(kernel).to(device, torch.complex64)

    def _forward(self, x: Tensor) -> Tensor:
        return self._filter(x.reshape(-1, *self.shape), self.response, self.sensor)

    def _adjoint(self, g: Tensor) -> Tensor:
        return self._filter(g.reshape(-1, *self.sensor), self.response.conj(), self.shape)

    def _filter(self, frames: Tensor, response: Tensor, kept: Shape) -> Tensor:
        whole = torch.fft.irfft2(torch.fft.rfft2(frames, self.padded).mul_(response), self.padded)
        return whole[..., : kept[1], : kept[2]].flatten(1)
