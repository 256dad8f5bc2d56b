"""The values stored in image files, at their full depth and on every page."""

import logging
import math
import re
import warnings
from collections.abc import Callable, Iterable, Iterator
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

log = logging.getLogger(__name__)

Source = Path | IO[bytes]
ThreeFrames = Callable[[int], bool]  # whether three planes of so many values may be grey frames

TIFF_SUFFIXES = (".tif", ".tiff")
SUFFIXES = {
    *TIFF_SUFFIXES,
    *(".png", ".jpg", ".jpeg", ".jfif", ".webp", ".bmp", ".gif", ".ppm", ".pgm", ".pbm"),
}
MOST_PIXELS = 178_956_970  # on one page; Pillow's own limit
RAW = (PHOTOMETRIC.CFA, PHOTOMETRIC.LINEAR_RAW)
PLAIN = (PHOTOMETRIC.MINISBLACK, PHOTOMETRIC.MINISWHITE, PHOTOMETRIC.RGB, *RAW)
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


def require_modest_page(pixels: int, file: Path) -> None:
    if pixels > MOST_PIXELS:
        raise UserError(f"The image {file} is over the limit of {MOST_PIXELS:,} pixels. Shrink it.")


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
    """A TIFF's pages, without its thumbnails. Metadata that names other files is not followed.

    tifffile saves an array of three or four grey frames as the planes of one colour page. Four
    count as pages again, and so do three if `three_frames` allows it.
    """

    def __init__(self, source: Source, three_frames: ThreeFrames | None = None) -> None:
        self.source, self.three_frames = source, three_frames
        self.file: Any = tifffile.TiffFile(source, is_ome=False, is_mmstack=False, is_ndtiff=False)

    def __enter__(self) -> "Tiff":
        try:
            pages = list(self.file.pages)
            below = (sub for page in pages for sub in page.pages or ())  # as in cameras' raw files
            self.pages = _full_size(pages) or _full_size(below) or pages[:1]
            first = self.pages[0]
            # ImageJ and others describe only the first page of a large stack.
            self.packed = len(pages) == 1 and self.file.series[0].size > first.size
            self.count = self.file.series[0].size // first.size if self.packed else len(self.pages)
            self.planes = first.samplesperpixel if self._holds_frames(first) else 1
            self.count *= self.planes
        except BaseException:
            self.file.close()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        self.file.close()

    def _holds_frames(self, page: Any) -> bool:
        if page.axes != "SYX" or not page.is_shaped or page.photometric not in PLAIN:
            return False
        if re.search(r'"axes": *"\w*[SC]', page.description):  # it was told that they are colours
            return False
        if page.samplesperpixel == 3:
            return (
                self.count == 1 and self.three_frames is not None and self.three_frames(page.size)
            )
        # A photograph's fourth plane is its opacity, which is nearly always one value.
        return bool(np.ptp(self._stored(page, 0)[-1].astype(float)) != 0)

    def page(self, index: int) -> Any:
        return self.pages[0 if self.packed else index // self.planes]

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

    def _stored(self, page: Any, index: int) -> np.ndarray:
        if page.imagelength * page.imagewidth > MOST_PIXELS:
            raise Image.DecompressionBombError
        require_room(page.nbytes, self.file.filename)
        if not self.packed:
            return page.asarray()
        self.file.filehandle.seek(page.dataoffsets[0] + index * page.nbytes)
        dtype = page.dtype.newbyteorder(self.file.byteorder)
        return self.file.filehandle.read_array(dtype, page.size).reshape(page.shape)

    def raster(self, index: int) -> Raster:
        page = self.page(index)
        values = self._stored(page, index // self.planes)
        if page.axes.replace("S", "") != "YX":
            raise ValueError("it is a volume")
        values = np.moveaxis(values, page.axes.index("S"), -1) if "S" in page.axes else values
        values = _upright(values, page.tags.valueof(ORIENTATION, 1))
        values = values[..., index % self.planes] if self.planes > 1 else values
        colours = 3 if page.photometric == PHOTOMETRIC.RGB else 1
        if values.ndim == 3 and colours == 1 and not any(page.extrasamples):
            colours = values.shape[2]  # channels of no stated meaning
        values, opacity = _without_alpha(values, colours)
        if opacity is not None and page.extrasamples[:1] == (0,):
            opacity = None
        return Raster(values, opacity, _declared(page), page.photometric == PHOTOMETRIC.MINISWHITE)


def _full_size(pages: Iterable[Any]) -> list[Any]:
    return [page for page in pages if not (page.is_reduced or page.is_mask)]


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


class Pages(NamedTuple):
    values: np.ndarray  # (pages, H, W) or (pages, H, W, 3)
    # Min-is-white floats and signed numbers have no level for black, and are only negated so far.
    negated: np.ndarray  # (pages,)

    def levelled(self) -> np.ndarray:
        """With one black for all pages: a stored 1, or else the largest value among them."""
        if self.negated.any():
            dark = self.values[self.negated]
            self.values[self.negated] = dark - dark.min(initial=-1, where=np.isfinite(dark))
        return self.values


def read_pages(file: Path, three_frames: ThreeFrames | None = None) -> Pages:
    with reading_image(file):
        if is_tiff(file):
            return _tiff_pages(file, three_frames)
        with Image.open(file) as image:
            if deep := deep_raster(file, image):
                values = _grey_if_possible(deep.values)[None]
            else:
                count = 1 if image.format == "MPO" else getattr(image, "n_frames", 1)
                values = stack_pages(map(_shown, ImageSequence.Iterator(image)), count, file)
    return Pages(values, np.zeros(len(values), bool))


def _tiff_pages(file: Path, three_frames: ThreeFrames | None) -> Pages:
    with Tiff(file, three_frames) as tiff:
        pages = range(tiff.count)
        negated = np.array([_lacks_black(tiff.page(index)) for index in pages])
        if tiff.planes > 1:
            log.info("%s is taken as %d grey frames, as its description says.", file, tiff.count)
        if tiff.page(0).photometric == PHOTOMETRIC.CFA:
            log.info("%s is a colour mosaic. Its values are taken as one grey frame.", file)
        if (values := tiff.mapped()) is None:
            values = stack_pages((tiff_values(tiff, index) for index in pages), tiff.count, file)
    return Pages(values, negated)


def _lacks_black(page: Any) -> bool:
    return page.photometric == PHOTOMETRIC.MINISWHITE and page.dtype.kind in "if"


def tiff_values(tiff: Tiff, index: int) -> np.ndarray:
    page = tiff.page(index)
    if not tiff.is_plain(index):
        with Image.open(tiff.source) as image:
            image.seek(page.index)
            return _shown(image)
    raster = tiff.raster(index)
    if raster.opacity is not None and page.axes == "SYX" and np.ptp(raster.opacity):
        raise UserError(
            f"{tiff.source} may hold {page.samplesperpixel} grey frames, or one picture with "
            "transparency. Save frames as pages (photometric='minisblack'), or leave out alpha."
        )
    values = _grey_if_possible(raster.values)
    if values.dtype == bool:
        # tifffile itself labels a boolean array min-is-white, and means no inversion by it.
        return (values ^ (raster.inverted and not tiff.file.is_shaped)) * np.uint8(255)
    if _lacks_black(page):
        return -values.astype(np.result_type(values, np.float32))
    return values.dtype.type(2**page.bitspersample - 1) - values if raster.inverted else values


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
