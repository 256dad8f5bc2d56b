"""Telling a file from what a captive portal or a mirror sends in its place, with status 200."""

import pickle
import re
import zipfile
from collections.abc import Callable
from pathlib import Path

from safetensors import SafetensorError, safe_open

Check = Callable[[Path], bool]

WEB_PAGE = re.compile(
    rb"(\xef\xbb\xbf)?\s*<(!doctype\s|!--|\?xml\s|(html|head|body|meta|title|script)[\s>])", re.I
)
SNIFFED_BYTES = 4096


def is_web_page(start: bytes) -> bool:
    """By its first bytes, since servers label files of unknown kinds as they please."""
    return bool(WEB_PAGE.match(start))


def is_cached(file: Path) -> bool:
    """A browser, or an earlier release, may have saved a page under the file's name."""
    return file.is_file() and not is_web_page(_start(file))


def check_by_name(name: str) -> Check | None:
    """For weights that have no published checksum."""
    checks = {".safetensors": _is_safetensors, ".pt": _is_torch_file, ".bin": _is_torch_file}
    return checks.get(Path(name).suffix)


def _is_safetensors(file: Path) -> bool:
    try:
        with safe_open(file, "numpy"):
            return True
    except SafetensorError:
        return False


def _is_torch_file(file: Path) -> bool:
    return zipfile.is_zipfile(file) or _start(file).startswith(pickle.PROTO)  # before torch 1.6


def _start(file: Path) -> bytes:
    with file.open("rb") as stream:
        return stream.read(SNIFFED_BYTES)
