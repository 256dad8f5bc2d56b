"""The images of a data set, named and ordered in a way that no file system influences."""

import io
import os
import unicodedata
import zipfile
import zlib
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path, PurePosixPath
from typing import NamedTuple

from PIL import Image
from torch import Tensor

from simdm_exp.data.images import decode, fit, to_bytes
from simdm_exp.errors import UserError, first_line
from simdm_exp.settings import Shape

SUFFIXES = {
    ".png",
    ".jpg",
    ".jpeg",
    ".jfif",
    ".tif",
    ".tiff",
    ".webp",
    ".bmp",
    ".gif",
    ".ppm",
    ".pgm",
}
SYSTEM_FOLDERS = ("__MACOSX", "@eaDir")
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
    """Every picture below a folder or in a zip file, by path. None is decoded yet."""
    if source.is_dir():
        samples = [Sample(name, partial(decode, source / name)) for name in _walk(source)]
    elif zipfile.is_zipfile(source):
        archive = zipfile.ZipFile(source)
        samples = [Sample(name, partial(_unzip, archive, name)) for name in archive.namelist()]
    else:
        raise UserError(
            f"{source} is not a folder or a zip file. Give the folder with your images."
        )
    samples = [sample for sample in samples if _is_picture(PurePosixPath(sample.file))]
    if not samples:
        raise UserError(
            f"No images in {source}. Give a folder of PNG, JPEG, TIFF, WebP or BMP files."
        )
    return sorted(samples, key=lambda s: (unicodedata.normalize("NFC", s.file), s.file))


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


def _walk(root: Path) -> Iterator[str]:
    visited = set()
    for folder, subfolders, files in os.walk(root, followlinks=True):
        if (real := Path(folder).resolve()) in visited:  # a link that leads back
            subfolders.clear()
            continue
        visited.add(real)
        subfolders.sort()
        # Our own results may lie inside the folder, and must not become the next run's images.
        if {"config.yaml", "summary.json"} <= set(files) and Path(folder) != root:
            subfolders.clear()
            continue
        yield from ((Path(folder) / file).relative_to(root).as_posix() for file in files)


def _is_picture(path: PurePosixPath) -> bool:
    hidden = any(part.startswith(".") or part in SYSTEM_FOLDERS for part in path.parts)
    return path.suffix.lower() in SUFFIXES and not hidden


def _unzip(archive: zipfile.ZipFile, name: str) -> Image.Image:
    place = f"{archive.filename}/{name}"
    try:
        return decode(io.BytesIO(archive.read(name)), place)
    except (zipfile.BadZipFile, zlib.error, RuntimeError) as error:
        raise UserError(f"Cannot unpack {place} ({first_line(error)}). Unzip it first.") from error
