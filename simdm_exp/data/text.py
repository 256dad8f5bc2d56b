"""Decoding the text files that people bring."""

import codecs
from pathlib import Path

from simdm_exp.errors import UserError

LARGEST_TEXT_FILE = 2**30
MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def read_text(file: Path) -> str:
    """Only numbers and ASCII names are read from these files, so a legacy code page is harmless."""
    try:
        if file.stat().st_size > LARGEST_TEXT_FILE:
            raise UserError(f"{file} is over the limit of 1 GiB for text. Save it as .npy.")
        raw = file.read_bytes()
    except OSError as error:
        raise UserError(f"Cannot read {file}: {error.strerror}. Check the path.") from error
    encoding = next((name for mark, name in MARKS.items() if raw.startswith(mark)), "utf-8")
    head = raw[:2000]
    if encoding == "utf-8" and head.count(0) > len(head) / 4:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError:
        text = raw.decode("cp1252", errors="replace")
    return text.replace("\ufeff", "").rstrip("\x1a\x00")
