"""Decoding image files, however they were saved, and converting between pictures and tensors."""

import io
import logging
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import IO, Any

import numpy as np
import torch
from PIL import Image, ImageCms, ImageOps
from tifffile import PHOTOMETRIC
from torch import Tensor

from simdm_exp.data import depth
from simdm_exp.data.rasters import RAW, Raster, Source, Tiff, deep_raster, is_tiff, reading_image
from simdm_exp.files import atomic

log = logging.getLogger(__name__)

LARGEST_RESIZE = 2**24  # pixels


def decode(source: Path | IO[bytes], name: str | None = None) -> Image.Image:
    """The picture as a viewer shows it: upright, 8-bit RGB, transparency over white."""

    def own_scale(raster: Raster) -> depth.Scale:
        return depth.stated_scale(raster) or depth.common_scale([depth.extent("", raster)])

    return shown(read_page(source, name or str(source), 0), own_scale)


def shown(page: Image.Image | Raster, scale: Callable[[Raster], depth.Scale]) -> Image.Image:
    if isinstance(page, Image.Image):
        return page
    return Image.fromarray(depth.to_eight_bits(page, scale(page))).convert("RGB")


def read_page(source: Source, name: str, index: int) -> Image.Image | Raster:
    """A finished picture, or the values of a deep one, which still need a scale."""
    with reading_image(name):
        frame = 0
        if is_tiff(source):
            with Tiff(source) as tiff:
                page = tiff.page(index)
                if tiff.is_plain(index) and (
                    tiff.packed or tiff.planes > 1 or not _suits_pillow(page)
                ):
                    return _checked(tiff.raster(index))
                frame = page.index
        with Image.open(source) as stored:
            if deep := deep_raster(source, stored):
                return _checked(deep)
            if stored.format not in ("TIFF", "MPO") and getattr(stored, "is_animated", False):
                _report_animation(name)
            stored.seek(frame)
            stored.load()
            return _to_rgb(ImageOps.exif_transpose(stored))


def _suits_pillow(page: Any) -> bool:
    unnamed_channels = page.photometric != PHOTOMETRIC.RGB and page.samplesperpixel > 2
    return (
        page.dtype.kind in "bu"
        and page.bitspersample in (1, 8)
        and not (unnamed_channels or page.photometric in RAW)
    )


def _checked(raster: Raster) -> Image.Image | Raster:
    if raster.values.dtype.kind not in "biuf" or not np.isfinite(raster.values).all():
        raise ValueError("it has pixels that are not real numbers")
    if raster.values.shape[2:] not in ((), (3,)):
        raise ValueError(f"it has {raster.values.shape[2]} channels")
    if raster.values.dtype == np.uint8 and raster.declared == (0, 255):
        return shown(raster, lambda _: depth.Scale(0, 255, "8 bits"))
    return raster


@cache
def _report_animation(name: str) -> None:
    log.warning("%s is an animation, and only its first frame is used.", name)


def _to_rgb(image: Image.Image) -> Image.Image:
    if image.mode == "CMYK" and (profile := image.info.get("icc_profile")):
        source = ImageCms.ImageCmsProfile(io.BytesIO(profile))
        if source.profile.xcolor_space.strip() == "CMYK":
            screen = ImageCms.createProfile("sRGB")
            image = ImageCms.profileToProfile(image, source, screen, outputMode="RGB") or image
    if image.has_transparency_data:
        image = Image.alpha_composite(Image.new("RGBA", image.size, "white"), image.convert("RGBA"))
    return image.convert("RGB")


def fit(image: Image.Image, height: int, width: int) -> Image.Image:
    """ADM's preprocessing: halve while possible, resize bicubically to cover, crop the centre."""
    while image.height >= 2 * height and image.width >= 2 * width:
        image = image.resize((image.width // 2, image.height // 2), Image.Resampling.BOX)
    scale = max(height / image.height, width / image.width)
    covering = (max(width, round(image.width * scale)), max(height, round(image.height * scale)))
    left, top = (covering[0] - width) // 2, (covering[1] - height) // 2
    window = (left, top, left + width, top + height)
    if covering[0] * covering[1] <= LARGEST_RESIZE:
        return image.resize(covering, Image.Resampling.BICUBIC).crop(window)
    # Resizing only the window differs by rounding, so it is kept for long, thin strips.
    across, down = image.width / covering[0], image.height / covering[1]
    box = (
        left * across,
        top * down,
        min(window[2] * across, image.width),
        min(window[3] * down, image.height),
    )
    return image.resize((width, height), Image.Resampling.BICUBIC, box)


def to_bytes(image: Image.Image) -> Tensor:
    """(channels, height, width) uint8."""
    return torch.from_numpy(np.atleast_3d(np.array(image))).permute(2, 0, 1)


def to_signed(pixels: Tensor) -> Tensor:
    """uint8 to the [-1, 1] range that every prior and method works in."""
    return pixels.float() / 127.5 - 1


def to_unit(images: Tensor) -> Tensor:
    """[-1, 1] to the clipped [0, 1] range in which images are scored and saved."""
    return ((images + 1) / 2).clamp(0, 1)


def to_picture(image: Tensor) -> Image.Image:
    """A (channels, height, width) tensor in [0, 1] as an 8-bit picture."""
    pixels = (image * 255).round().to(torch.uint8).permute(1, 2, 0).squeeze(2)
    return Image.fromarray(pixels.cpu().numpy())


def save_png(picture: Image.Image, path: Path) -> None:
    with atomic(path) as scratch:
        picture.save(scratch, format="PNG")
