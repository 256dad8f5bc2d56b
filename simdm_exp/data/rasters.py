"""The values stored in image files, at their full depth and on every page."""

import logging
import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any, NamedTuple

import imagecodecs
import numpy as np
import tifffile
from PIL import Image, ImageOps, ImageSequence
from tifffile import PHOTOMETRIC

from simdm_exp.data.room import require_room
from simdm_exp.errors import UserError, first_line

Source = Path | IO[bytes]

TIFF_SUFFIXES = (".tif", ".tiff")
SUFFIXES = {
    *TIFF_SUFFIXES,
    *(".png", ".jpg", ".jpeg", ".jfif", ".webp", ".bmp", ".gif", ".ppm", ".pgm", ".pbm"),
}
MOST_PIXELS = 178_956_970  # on one page; Pillow's own limit
PLAIN = (PHOTOMETRIC.MINISBLACK, PHOTOMETRIC.MINISWHITE, PHOTOMETRIC.RGB)
ORIENTATION, MAX_SAMPLE, LOWEST_SAMPLE, HIGHEST_SAMPLE = 274, 281, 340, 341


class Raster(NamedTuple):
    """One upright page."""

    values: np.ndarray  # (H, W) or (H, W, 3)
    opacity: np.ndarray | None = None  # (H, W), in [0, 1]
    declared: tuple[float, float] | None = None  # the values of black and white, if stated
    inverted: bool = False  # the lowest value is white


class _Complaints(logging.Handler):
    """tifffile logs a broken chain of pages, and goes on with those that it found."""

    def emit(self, record: logging.LogRecord) -> None:
        if record.levelno >= logging.ERROR and "TiffTag" not in record.getMessage():
            raise ValueError("it is cut short or damaged")


@contextmanager
def reading_image(name: object) -> Iterator[None]:
    complaints = _Complaints()
    tifffile.logger().addHandler(complaints)
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except (UserError, MemoryError):
        raise
    except Image.DecompressionBombError as error:
        raise UserError(f"The image {name} is too large to read. Shrink it.") from error
    except Exception as error:  # each codec has its own ways to fail
        raise UserError(
            f"Cannot read the image {name} ({first_line(error)}). Repair or remove it."
        ) from error
    finally:
        tifffile.logger().removeHandler(complaints)


def head(source: Source) -> bytes:
    if isinstance(source, Path):
        with source.open("rb") as file:
            return file.read(256)
    source.seek(0)
    start = source.read(256)
    source.seek(0)
    return start


def is_tiff(source: Source) -> bool:
    return head(source)[:4] in (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")


class Tiff:
    """A TIFF's pages, without its thumbnails. Metadata that names other files is not followed."""

    def __init__(self, source: Source) -> None:
        self.source = source
        self.file: Any = tifffile.TiffFile(source, is_ome=False, is_mmstack=False, is_ndtiff=False)

    def __enter__(self) -> "Tiff":
        try:
            pages = list(self.file.pages)
            self.pages = [p for p in pages if not (p.is_reduced or p.is_mask)] or pages[:1]
            first = self.pages[0]
            # ImageJ and others describe only the first page of a large stack.
            self.packed = len(pages) == 1 and self.file.series[0].size > first.size
            self.count = self.file.series[0].size // first.size if self.packed else len(self.pages)
        except BaseException:
            self.file.close()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        self.file.close()

    def page(self, index: int) -> Any:
        return self.pages[0 if self.packed else index]

    def is_plain(self, index: int) -> bool:
        """Whether its values are brightness, not a palette's entries or another colour space."""
        page = self.page(index)
        false_colour = page.photometric == PHOTOMETRIC.PALETTE and self.file.is_imagej
        return page.photometric in PLAIN or false_colour

    def mapped(self) -> np.ndarray | None:
        """All pages in place, if they are stored one after another just as they are shown."""
        series, page = self.file.series[0], self.pages[0]
        as_shown = page.axes == "YX" and page.photometric == PHOTOMETRIC.MINISBLACK
        upright = page.tags.valueof(ORIENTATION, 1) == 1
        if not (as_shown and upright and isinstance(self.source, Path)):
            return None
        if series.dataoffset is None or series.size != self.count * page.size:
            return None
        dtype = page.dtype.newbyteorder(self.file.byteorder)
        return np.memmap(self.source, dtype, "r", series.dataoffset, (self.count, *page.shape))

    def raster(self, index: int) -> Raster:
        page = self.page(index)
        if page.imagelength * page.imagewidth > MOST_PIXELS:
            raise Image.DecompressionBombError
        require_room(page.nbytes, self.file.filename)
        if self.packed:
            self.file.filehandle.seek(page.dataoffsets[0] + index * page.nbytes)
            dtype = page.dtype.newbyteorder(self.file.byteorder)
            values = self.file.filehandle.read_array(dtype, page.size).reshape(page.shape)
        else:
            values = page.asarray()
        if page.axes.replace("S", "") != "YX":
            raise ValueError("it is a volume")
        values = np.moveaxis(values, page.axes.index("S"), -1) if "S" in page.axes else values
        values = _upright(values, page.tags.valueof(ORIENTATION, 1))
        colours = 3 if page.photometric == PHOTOMETRIC.RGB else 1
        if values.ndim == 3 and colours == 1 and not any(page.extrasamples):
            colours = values.shape[2]  # channels of no stated meaning
        values, opacity = _without_alpha(values, colours)
        if opacity is not None and page.extrasamples[:1] == (0,):
            opacity = None
        return Raster(values, opacity, _declared(page), page.photometric == PHOTOMETRIC.MINISWHITE)


def _upright(values: np.ndarray, orientation: int) -> np.ndarray:
    values = values.swapaxes(0, 1) if orientation in (5, 6, 7, 8) else values
    values = values[:, ::-1] if orientation in (2, 3, 6, 7) else values
    return values[::-1] if orientation in (3, 4, 7, 8) else values


def _without_alpha(values: np.ndarray, colours: int) -> tuple[np.ndarray, np.ndarray | None]:
    if values.ndim == 2 or values.shape[2] == colours:
        return values, None
    opaque = np.iinfo(values.dtype).max if values.dtype.kind in "iu" else 1
    opacity = (values[..., colours] / opaque).clip(0, 1)
    return values[..., 0] if colours == 1 else values[..., :colours], opacity


def _declared(page: Any) -> tuple[float, float] | None:
    """A limit that only repeats the size of the storage says nothing."""
    kind, bits = page.dtype.kind, page.bitspersample
    highest = page.tags.valueof(HIGHEST_SAMPLE, page.tags.valueof(MAX_SAMPLE))
    if highest is not None:
        low, high = float(np.min(page.tags.valueof(LOWEST_SAMPLE, 0))), float(np.max(highest))
        stated = kind != "f" or HIGHEST_SAMPLE in page.tags
        if stated and low < high < (1e30 if kind == "f" else np.iinfo(page.dtype).max):
            return low, high
    return (0, 2**bits - 1) if kind in "bu" and bits not in (16, 32, 64) else None


def deep_raster(source: Source, image: Image.Image) -> Raster | None:
    """The values of a file that Pillow has opened, if they have more than 8 bits."""
    start = head(source) if image.format in ("PNG", "PPM") else b""
    if image.format == "PNG" and start[24] == 16:  # Pillow keeps only 8 bits of colour
        require_room(8 * image.width * image.height, str(source))
        content = source.read_bytes() if isinstance(source, Path) else source.read()
        values = _upright(imagecodecs.png_decode(content), image.getexif().get(ORIENTATION, 1))
        values, opacity = _without_alpha(values, 3 if start[25] & 2 else 1)
        _, stated, rest = start.partition(b"IDAT")[0].partition(b"sBIT")
        if not (stated and rest and 0 < rest[0] < 16):
            return Raster(values, opacity)
        # The format has fewer bits stretched to 16, but some cameras leave them as they are.
        stretched = values.max() >= 2 ** rest[0]
        return Raster(values, opacity, (0, 65535 if stretched else 2 ** rest[0] - 1))
    if image.mode != "F" and not image.mode.startswith("I"):
        return None
    stretched = image.format == "PPM" and image.mode != "F" and b"65535" not in start
    return Raster(
        np.asarray(ImageOps.exif_transpose(image)), None, (0, 65535) if stretched else None
    )


def stored_pages(file: Path) -> np.ndarray:
    """(pages, H, W) or (pages, H, W, 3), unscaled. Grey that was saved as colour is grey again."""
    with reading_image(file):
        if not is_tiff(file):
            with Image.open(file) as image:
                if deep := deep_raster(file, image):
                    return _grey_if_possible(deep.values)[None]
                count = 1 if image.format == "MPO" else getattr(image, "n_frames", 1)
                frames = map(_shown, ImageSequence.Iterator(image))
                return stack_pages(frames, count, file)
        with Tiff(file) as tiff:
            if (mapped := tiff.mapped()) is not None:
                return mapped
            return stack_pages((_tiff_values(tiff, i) for i in range(tiff.count)), tiff.count, file)


def _tiff_values(tiff: Tiff, index: int) -> np.ndarray:
    if not tiff.is_plain(index):
        with Image.open(tiff.source) as image:
            image.seek(tiff.page(index).index)
            return _shown(image)
    raster = tiff.raster(index)
    values = _grey_if_possible(raster.values)
    if values.dtype == bool:
        # tifffile itself labels a boolean array min-is-white, and means no inversion by it.
        return (values ^ (raster.inverted and not tiff.file.is_shaped)) * np.uint8(255)
    if not raster.inverted:
        return values
    if values.dtype.kind != "u":
        return values.max() - values
    return values.dtype.type(2 ** tiff.page(index).bitspersample - 1) - values


def _shown(image: Image.Image) -> np.ndarray:
    upright = ImageOps.exif_transpose(image)
    return _grey_if_possible(np.asarray(upright.convert("L" if image.mode in "1L" else "RGB")))


def _grey_if_possible(values: np.ndarray) -> np.ndarray:
    return (
        values[..., 0] if values.shape[2:] == (3,) and (values == values[..., :1]).all() else values
    )


def stack_pages(pages: Iterator[np.ndarray], count: int, file: Path) -> np.ndarray:
    """Arrays of one size and depth. A grey one among coloured ones is repeated in each channel."""
    stack = np.empty(0)
    for index, page in zip(range(count), pages, strict=False):
        if index == 0 or (stack.ndim == page.ndim == 3 and page.shape == (*stack.shape[1:], 3)):
            require_room(count * math.prod(page.shape) * page.itemsize, file)
            greys, stack = stack[:index], np.empty((count, *page.shape), page.dtype)
            if index:
                stack[:index] = greys[..., None]
        page = page[..., None] if stack.shape[1:] == (*page.shape, 3) else page
        if page.shape[:2] != stack.shape[1:3] or page.dtype != stack.dtype:
            raise UserError(
                f"In {file}, number {index + 1} is {describe(page)} and the first is "
                f"{describe(stack[0])}. Keep only those that belong together."
            )
        stack[index] = page
    return stack


def describe(page: np.ndarray) -> str:
    return f"{'x'.join(map(str, page.shape))} in {page.dtype.name}"
