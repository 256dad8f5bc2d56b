"""Training images, held in memory and served as random crops at several scales."""

import statistics
from collections.abc import Sequence
from pathlib import Path

import torch
import torch.nn.functional as F
from torch import Tensor

from simdm_exp.data.images import fit, to_bytes, to_signed
from simdm_exp.data.samples import list_images

SCALES = (32, 64, 128, 256)
LARGEST_CROP = 64
HELD_OUT_EVERY = 36


def load_squares(source: Path, largest: int = SCALES[-1]) -> Tensor:
    """(count, 3, side, side) uint8, at the largest scale that the typical picture fills."""
    squares = []
    for sample in list_images(source):
        picture = sample.open()
        side = min(*picture.size, largest)
        squares.append(fit(picture, side, side))
    typical = statistics.median(square.width for square in squares)
    side = max((scale for scale in SCALES if scale <= typical), default=SCALES[0])
    return torch.stack([to_bytes(fit(square, side, side)) for square in squares])


def split(images: Tensor) -> tuple[Tensor, Tensor]:
    """The images to train on, and every HELD_OUT_EVERY-th one, kept for choosing settings."""
    held_out = torch.arange(1, len(images) + 1) % HELD_OUT_EVERY == 0
    return images[~held_out], images[held_out]


def resize(images: Tensor, side: int) -> Tensor:
    if images.shape[-1] == side:
        return images
    return F.interpolate(images, (side, side), mode="bicubic", antialias=True).clamp(-1, 1)


class Corpus:
    """Sets of square pictures. Each set serves every scale up to its own side."""

    def __init__(self, sets: Sequence[Tensor]) -> None:
        self.sets = sets
        self.scales = [scale for scale in SCALES if any(s.shape[-1] >= scale for s in sets)]

    def draw(self, scale: int, crop: int, count: int) -> Tensor:
        """`count` windows of `crop` pixels from pictures about `scale` pixels wide, in [-1, 1]."""
        sets = [images for images in self.sets if images.shape[-1] >= scale]
        sizes = torch.tensor([float(len(images)) for images in sets])
        chosen = (sets[index] for index in torch.multinomial(sizes, count, replacement=True))
        return torch.stack([_window(images[_below(len(images))], scale, crop) for images in chosen])


def _window(image: Tensor, scale: int, crop: int) -> Tensor:
    side = image.shape[-1]
    zoom = 0.7 + 0.55 * float(torch.rand(()))
    extent = min(max(round(crop * side / scale * zoom), crop), side)
    top, left = _below(side - extent + 1), _below(side - extent + 1)
    window = to_signed(image[None, :, top : top + extent, left : left + extent])
    window = resize(window, crop)[0]
    return window.flip(-1) if _below(2) else window


def _below(limit: int) -> int:
    return int(torch.randint(limit, ()))
