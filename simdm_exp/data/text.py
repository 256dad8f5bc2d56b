"""Decoding the text files that people bring."""

import codecs
import io
from collections.abc import Generator
from pathlib import Path

from tqdm import tqdm

from simdm_exp.errors import UserError
from simdm_exp.terminal import shown

LARGEST_TEXT_FILE = 2**30
PIECE = 2**20
MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def read_text(file: Path) -> str:
    return "".join(read_pieces(file))


def read_pieces(file: Path) -> Generator[str, None, None]:
    """The text in whole lines that end in \\n, about a megabyte at a time, with a progress bar."""
    try:
        if (size := file.stat().st_size) > LARGEST_TEXT_FILE:
            raise UserError(f"{file} is over the limit of 1 GiB for text. Save it as .npy.")
        with file.open("rb") as raw, progress(file, size, "B") as bar:
            encoding = _encoding(raw.read(PIECE))
            raw.seek(0)
            with io.TextIOWrapper(raw, encoding, errors="replace") as text:
                while piece := text.read(PIECE) + text.readline():
                    # Padding, end-of-file marks, and the byte-order marks of joined files.
                    yield piece.replace("\ufeff", "").replace("\x1a", "").rstrip("\0")
                    bar.update(raw.tell() - bar.n)
    except OSError as error:
        raise UserError(f"Cannot read {file}: {error.strerror}. Check the path.") from error


def progress(file: Path, total: int, unit: str) -> tqdm:
    """A bar that appears only if there is much to read, and it takes more than a second."""
    return tqdm(
        desc=f"Reading {shown(file.name)}",
        total=total,
        unit=unit,
        unit_scale=True,
        disable=total < (4 * PIECE if unit == "B" else 100),
        delay=1,
        mininterval=1,
        leave=False,
    )


def _encoding(head: bytes) -> str:
    """Numbers are ASCII, so guessing the wrong legacy code page can only garble a name."""
    if marked := next((name for mark, name in MARKS.items() if head.startswith(mark)), None):
        return marked
    start = head[:2000].rstrip(b"\0")
    if start.count(0) > len(start) / 4:
        return "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:
        return "cp1252"
    return "utf-8"
