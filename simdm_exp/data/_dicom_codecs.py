"""A plugin with which pydicom decodes JPEG Lossless, JPEG-LS and 12-bit JPEG by imagecodecs."""

from functools import cache
from typing import Any

import imagecodecs

JPEG = ("1.2.840.10008.1.2.4.51", "1.2.840.10008.1.2.4.57", "1.2.840.10008.1.2.4.70")
JPEG_LS = ("1.2.840.10008.1.2.4.80", "1.2.840.10008.1.2.4.81")


@cache
def register() -> None:
    """It comes after pydicom's own plugins, and so decodes only what they cannot."""
    from pydicom.pixels import get_decoder

    for syntax in (*JPEG, *JPEG_LS):
        get_decoder(syntax).add_plugin("simdm", (__name__, "decode"))


def is_available(syntax: str) -> bool:
    return syntax in (*JPEG, *JPEG_LS)


def decode(stream: bytes, runner: Any) -> bytes:
    if runner.transfer_syntax in JPEG_LS:
        frame = imagecodecs.jpegls_decode(stream)
    else:  # with the colours as stored, since pydicom converts them itself
        space = "RGB" if runner.samples_per_pixel == 3 else None
        frame = imagecodecs.jpeg8_decode(stream, colorspace=space, outcolorspace=space)
    by_plane = frame.ndim == 3 and frame.shape[2] != runner.samples_per_pixel
    runner.set_option("planar_configuration", int(by_plane))
    runner.set_option("bits_allocated", 8 * frame.itemsize)
    return frame.tobytes()
