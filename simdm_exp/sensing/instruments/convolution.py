"""Convolution with a point spread function, by FFT."""

import torch
import torch.nn.functional as F
from scipy.fft import next_fast_len
from torch import Tensor

from simdm_exp.sensing.instruments.base import Instrument
from simdm_exp.settings import Shape


class Convolution(Instrument):
    """The scene is dark beyond its edges. The centres (side // 2) of all three frames coincide.

    `psf` is (1 or channels, height, width), and `sensor` the height and width of the readings.
    """

    def __init__(
        self, psf: Tensor, shape: Shape, sensor: tuple[int, int], device: torch.device
    ) -> None:
        channels, height, width = shape
        super().__init__(channels * sensor[0] * sensor[1], channels * height * width, device)
        self.shape, self.sensor = shape, (channels, *sensor)
        sides = list(zip(psf.shape[1:], shape[1:], sensor, strict=True))
        starts = [k // 2 + n // 2 - s // 2 for k, n, s in sides]
        # Just large enough that what wraps around misses the sensor.
        self.padded = [
            next_fast_len(max(start + s, n + k - 1 - start, k, n, s), real=True)
            for start, (k, n, s) in zip(starts, sides, strict=True)
        ]
        room = (0, self.padded[1] - psf.shape[2], 0, self.padded[0] - psf.shape[1])
        kernel = F.pad(psf.double(), room).roll([-start for start in starts], (1, 2))
        self.response = torch.fft.rfft2(kernel).to(device, torch.complex64)

    def _forward(self, x: Tensor) -> Tensor:
        return self._filter(x.reshape(-1, *self.shape), self.response, self.sensor)

    def _adjoint(self, g: Tensor) -> Tensor:
        return self._filter(g.reshape(-1, *self.sensor), self.response.conj(), self.shape)

    def _filter(self, frames: Tensor, response: Tensor, kept: Shape) -> Tensor:
        whole = torch.fft.irfft2(torch.fft.rfft2(frames, self.padded).mul_(response), self.padded)
        return whole[..., : kept[1], : kept[2]].flatten(1)
