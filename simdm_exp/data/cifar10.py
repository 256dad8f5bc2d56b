"""CIFAR-10's test split: the official archive, its unpacked batch files, or an image folder."""

import pickletools
import tarfile
import zlib
from functools import partial
from pathlib import Path, PurePosixPath

import numpy as np
from PIL import Image

from simdm_exp.data._needs import Need, needing
from simdm_exp.data._pins import pin
from simdm_exp.data.downloads import cache_folder, fetch, has_digest
from simdm_exp.data.rasters import SUFFIXES
from simdm_exp.data.samples import Sample, first_of, list_images
from simdm_exp.errors import UserError, first_line

ARCHIVE = "cifar-10-python.tar.gz"
BATCHES = ("test_batch", "test_batch.bin")
PLACES = (
    *BATCHES,
    "cifar-10-batches-py/test_batch",
    "cifar-10-batches-bin/test_batch.bin",
    ARCHIVE,
)
PIXELS = 3 * 32 * 32


def _fetch_archive(url: str, md5: str) -> Path:
    return fetch(url, cache_folder() / ARCHIVE, has_digest("md5", md5))


def _needs(root: Path | None, limit: int | None, url: str, md5: str) -> list[Need]:
    return [] if root else [Need("CIFAR-10", partial(_fetch_archive, url, md5), pin(url).size)]


@needing(_needs)
def cifar10(root: Path | None, limit: int | None, url: str, md5: str) -> list[Sample]:
    root = root or _fetch_archive(url, md5)
    file = next((path for path in (root, *(root / p for p in PLACES)) if path.is_file()), None)
    if file is None or file.suffix.lower() in (".zip", *SUFFIXES):
        return first_of(list_images(root), limit)
    try:
        name, content = _read_batch(file)
        pixels, labels = _parse_binary(content) if name.endswith(".bin") else _parse_python(content)
    except (OSError, EOFError, ValueError, tarfile.TarError, zlib.error) as error:
        raise UserError(
            f"{file} is not a whole CIFAR-10 batch or archive ({first_line(error)}). Get it again."
        ) from error
    images = pixels.reshape(-1, 3, 32, 32).transpose(0, 2, 3, 1)[:limit]
    return [
        Sample(f"{index:05d}", partial(Image.fromarray, image), labels[index])
        for index, image in enumerate(images)
    ]


def _read_batch(file: Path) -> tuple[str, bytes]:
    if file.suffix not in (".gz", ".tgz", ".tar"):
        return file.name, file.read_bytes()
    with tarfile.open(file) as archive:
        for member in archive:
            if PurePosixPath(member.name).name in BATCHES and (
                batch := archive.extractfile(member)
            ):
                return member.name, batch.read()
    raise ValueError("it holds no test_batch")


def _parse_binary(content: bytes) -> tuple[np.ndarray, list[int]]:
    if not content or len(content) % (1 + PIXELS):
        raise ValueError("its size is not a whole number of images")
    records = np.frombuffer(content, np.uint8).reshape(-1, 1 + PIXELS)
    return records[:, 1:], records[:, 0].tolist()


def _parse_python(content: bytes) -> tuple[np.ndarray, list[int]]:
    """The batch is a pickle. It is scanned for its literals and never executed."""
    pixels, labels, after_labels_key = b"", [], False
    for opcode, value, _ in pickletools.genops(content):
        if isinstance(value, str | bytes | bytearray) and opcode.name != "GLOBAL":
            text = value.encode("latin-1") if isinstance(value, str) else bytes(value)
            if text != b"latin1":  # how Python 3 spells bytes in old pickle protocols
                after_labels_key = text == b"labels"
            pixels = max(pixels, text, key=len)
        elif after_labels_key and opcode.name == "BININT1":
            labels.append(int(value or 0))
    if not labels or len(pixels) != PIXELS * len(labels):
        raise ValueError("its pixels and labels do not match")
    return np.frombuffer(pixels, np.uint8), labels
