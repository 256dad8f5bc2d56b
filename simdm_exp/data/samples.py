"""The images of a data set, named and ordered in a way that no file system influences."""

import io
import logging
import unicodedata
import zipfile
import zlib
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cached_property, partial
from pathlib import Path, PurePosixPath
from typing import NamedTuple

import numpy as np
from PIL import Image
from torch import Tensor

from simdm_exp.data import depth
from simdm_exp.data.formats import SUFFIXES as FORMATS
from simdm_exp.data.images import fit, read_page, shown, to_bytes
from simdm_exp.data.listing import is_clutter, report_passed_over, walk
from simdm_exp.data.rasters import (
    SUFFIXES,
    TIFF_SUFFIXES,
    Raster,
    Source,
    Tiff,
    head,
    reading_image,
)
from simdm_exp.data.room import require_room
from simdm_exp.errors import UserError, first_line
from simdm_exp.settings import Shape

log = logging.getLogger(__name__)

LONGEST_ID = 200  # bytes; file systems allow 255


class Sample(NamedTuple):
    file: str  # relative to the data set's root
    open: Callable[[], Image.Image]
    label: int | None = None

    def pixels(self, shape: Shape) -> Tensor:
        """uint8 pixels of that shape."""
        picture = fit(self.open(), *shape[1:])
        return to_bytes(picture.convert("L") if shape[0] == 1 else picture)


def list_images(source: Path) -> list[Sample]:
    """Every picture below a folder, in a zip file or in one image file. None is decoded yet."""
    if source.is_dir():
        album = _Album(source, list(walk(source)), source.joinpath)
    elif source.is_file() and source.suffix.lower() in SUFFIXES:
        album = _Album(source, [source.name], lambda _: source)
    elif zipfile.is_zipfile(source):
        archive = zipfile.ZipFile(source)
        names = [name for name in archive.namelist() if not name.endswith("/")]
        album = _Album(source, names, partial(_unzip, archive))
    else:
        raise UserError(
            f"{source} is not a folder, a zip file or an image. Give the folder with your images."
        )
    return album.samples()


def first_of(samples: list[Sample], limit: int | None) -> list[Sample]:
    if limit is not None and limit < len(samples):
        log.getChild("limit").warning(
            "Using the first %d of %d images. dataset.limit=null takes all.", limit, len(samples)
        )
    return samples[:limit]


class _Album:
    """Image files that belong together. Deep ones of one type share a scale, so dark stays dark."""

    def __init__(self, place: Path, names: list[str], fetch: Callable[[str], Source]) -> None:
        self.place, self.fetch = place, fetch
        names = [name for name in names if not is_clutter(name)]
        names.sort(key=lambda name: (unicodedata.normalize("NFC", name), name))
        files = [name for name in names if _suffix(name) in SUFFIXES]
        if not files:
            found = f" (only files such as {names[0]})" if names else ""
            raise UserError(
                f"No images in {place}{found}. Give a folder of PNG, JPEG, TIFF, WebP or BMP files."
            )
        if sum(_suffix(name) in (*FORMATS["FITS"], *FORMATS["DICOM"]) for name in names) > len(
            files
        ):
            raise UserError(
                f"{place} holds mostly FITS or DICOM files, which a data set cannot have. Convert "
                "them to TIFF, or give the other images a folder of their own."
            )
        report_passed_over(place, [name for name in names if _suffix(name) not in SUFFIXES])
        self.pages = {name: self._count_pages(name) for name in files}
        self.reported: set[tuple[np.dtype, depth.Scale]] = set()

    def _count_pages(self, name: str) -> int:
        if _suffix(name) in TIFF_SUFFIXES:
            # A damaged file is reported if it is opened, which `limit` may spare it.
            with suppress(UserError), reading_image(name), Tiff(self.fetch(name)) as tiff:
                return tiff.count
        return 1

    def samples(self) -> list[Sample]:
        return [
            Sample(_page_name(name, index, count), partial(self._open, name, index))
            for name, count in self.pages.items()
            for index in range(count)
        ]

    def _read(self, name: str, index: int) -> Image.Image | Raster:
        source = self.fetch(name)
        return read_page(
            source, str(source if isinstance(source, Path) else self.place / name), index
        )

    def _open(self, name: str, index: int) -> Image.Image:
        return shown(self._read(name, index), partial(self._scale, name))

    def _scale(self, name: str, raster: Raster) -> depth.Scale:
        dtype = raster.values.dtype
        peers: list[depth.Extent] = []
        if not (scale := depth.stated_scale(raster)):
            own = depth.extent(name, raster)
            groups = (group for group in self._groups if own in group[1])
            scale, peers = next(groups, (depth.common_scale([own]), [own]))
        if (dtype, scale) not in self.reported:
            self.reported.add((dtype, scale))
            depth.report(self.place, dtype, scale, peers)
        return scale

    @cached_property
    def _groups(self) -> list[tuple[depth.Scale, list[depth.Extent]]]:
        """Of every deep image, used or not, so that `limit` does not change a picture."""
        extents = []
        for name in self.pages:
            with suppress(UserError, OSError):
                for index in range(self.pages[name] if self._may_be_deep(name) else 0):
                    page = self._read(name, index)
                    if isinstance(page, Raster) and not depth.stated_scale(page):
                        extents.append(depth.extent(name, page))
        return list(depth.shared_scales(extents))

    def _may_be_deep(self, name: str) -> bool:
        start = head(self.fetch(name))
        is_png = start.startswith(b"\x89PNG")
        return start[24:25] == b"\x10" if is_png else not start.startswith(b"\xff\xd8")


def _suffix(name: str) -> str:
    return PurePosixPath(name).suffix.lower()


def _page_name(name: str, index: int, count: int) -> str:
    path = PurePosixPath(name)
    page = f"{path.stem}_page{index + 1:0{len(str(count))}}"
    return name if count == 1 else str(path.with_stem(page))


def unique_ids(samples: Sequence[Sample]) -> list[str]:
    """Each file's stem, or its whole path where stems collide, fit to be a file name."""

    def printable(name: str) -> str:
        raw = unicodedata.normalize("NFC", name).encode(errors="backslashreplace")
        return raw[-LONGEST_ID:].decode(errors="ignore").replace("/", "_").replace("\\", "_")

    stems = [printable(PurePosixPath(sample.file).stem) for sample in samples]
    uses = Counter(stem.casefold() for stem in stems)
    ids, taken = [], {stem for stem, count in uses.items() if count == 1}
    for sample, stem in zip(samples, stems, strict=True):
        name = stem
        if uses[stem.casefold()] > 1:
            name = printable(sample.file)
            while name.casefold() in taken:
                name += "_"
            taken.add(name.casefold())
        ids.append(name)
    return ids


def _unzip(archive: zipfile.ZipFile, name: str) -> io.BytesIO:
    place = f"{archive.filename}/{name}"
    require_room(archive.getinfo(name).file_size, place)
    try:
        return io.BytesIO(archive.read(name))
    except (zipfile.BadZipFile, zlib.error, RuntimeError) as error:
        raise UserError(f"Cannot unpack {place} ({first_line(error)}). Unzip it first.") from error
