"""Decoding image files, however they were saved, and converting between pictures and tensors."""

import io
from pathlib import Path
from typing import IO

import numpy as np
import torch
from PIL import Image, ImageCms, ImageOps
from torch import Tensor

from simdm_exp.errors import UserError, first_line
from simdm_exp.files import atomic


def decode(source: Path | IO[bytes], name: str | None = None) -> Image.Image:
    """The picture as a viewer shows it: upright, 8-bit RGB, transparency over white."""
    try:
        with Image.open(source) as stored:
            stored.load()
            return _to_rgb(ImageOps.exif_transpose(stored))
    except Image.DecompressionBombError as error:
        raise UserError(f"The image {name or source} is too large to read. Shrink it.") from error
    except (OSError, SyntaxError, ValueError, EOFError, ImageCms.PyCMSError) as error:
        raise UserError(
            f"Cannot read the image {name or source} ({first_line(error)}). Repair or remove it."
        ) from error


def _to_rgb(image: Image.Image) -> Image.Image:
    if image.mode == "F" or image.mode.startswith("I"):
        image = _to_eight_bits(image)
    if image.mode == "CMYK" and (profile := image.info.get("icc_profile")):
        source = ImageCms.ImageCmsProfile(io.BytesIO(profile))
        if source.profile.xcolor_space.strip() == "CMYK":
            screen = ImageCms.createProfile("sRGB")
            image = ImageCms.profileToProfile(image, source, screen, outputMode="RGB") or image
    if image.has_transparency_data:
        image = Image.alpha_composite(Image.new("RGBA", image.size, "white"), image.convert("RGBA"))
    return image.convert("RGB")


def _to_eight_bits(image: Image.Image) -> Image.Image:
    """Pillow's own conversion clips deep greyscale at 255 instead of scaling it."""
    values = np.asarray(image, dtype=np.float64)
    if not np.isfinite(values).all():
        raise ValueError("it has pixels that are not numbers")
    # Float and 32-bit files do not state their white; take the first usual one that fits.
    usual = {"F": (1, 255, 65535), "I": (65535, 2**31 - 1)}.get(image.mode, (65535,))
    white = next((level for level in usual if values.max() <= 1.05 * level), values.max())
    return Image.fromarray((values * (255 / white)).round().clip(0, 255).astype(np.uint8))


def fit(image: Image.Image, height: int, width: int) -> Image.Image:
    """ADM's preprocessing: halve while possible, resize bicubically to cover, crop the centre."""
    while image.height >= 2 * height and image.width >= 2 * width:
        image = image.resize((image.width // 2, image.height // 2), Image.Resampling.BOX)
    scale = max(height / image.height, width / image.width)
    covering = (max(width, round(image.width * scale)), max(height, round(image.height * scale)))
    image = image.resize(covering, Image.Resampling.BICUBIC)
    left, top = (image.width - width) // 2, (image.height - height) // 2
    return image.crop((left, top, left + width, top + height))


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
