"""Files that take one picture after another, and keep none in memory.

Their headers need the final count, which an interruption changes. So the pictures wait in a
nameless file, which the system removes even after a kill.
"""

import textwrap
import warnings
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryFile
from typing import Any

import numpy as np
import tifffile

from simdm_exp.recovery.summary import as_json

LARGEST_CLASSIC_TIFF = 2**32 - 2**25  # bytes: its offsets have 32 bits
BYTES_PER_PAGE = 512  # of tags, at most


class _Spool:
    def __init__(self, folder: Path) -> None:
        self._file = TemporaryFile(dir=folder)  # noqa: SIM115 (/tmp is often memory)

    def close(self) -> None:
        with suppress(OSError):  # on a full disk, which has been reported
            self._file.close()


class PictureSpool(_Spool):
    def add(self, pictures: np.ndarray) -> None:
        """(batch, channels, height, width), always of one size and type."""
        self._shape, self._dtype = pictures.shape[1:], pictures.dtype
        self._size = pictures[0].nbytes
        self._file.write(np.ascontiguousarray(pictures).data)

    def _pictures(self, count: int) -> Iterator[np.ndarray]:
        self._file.seek(0)
        for _ in range(count):
            yield np.frombuffer(self._file.read(self._size), self._dtype).reshape(self._shape)

    def write_npy(self, path: Path, count: int) -> None:
        header = {"descr": self._dtype.str, "fortran_order": False, "shape": (count, *self._shape)}
        with path.open("wb") as file:
            np.lib.format.write_array_header_1_0(file, header)
            for picture in self._pictures(count):
                file.write(picture.data)

    def write_tiff(self, path: Path, count: int) -> None:
        """An ImageJ hyperstack in float32, with a page for each colour of each picture."""
        channels, height, width = self._shape
        size = count * channels * (4 * height * width + BYTES_PER_PAGE)
        pages = (plane.astype("<f4") for picture in self._pictures(count) for plane in picture)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*nonconformant BigTIFF ImageJ")  # Fiji reads it
            tifffile.imwrite(
                path,
                pages,
                shape=(count, *self._shape),
                dtype="<f4",
                bigtiff=size > LARGEST_CLASSIC_TIFF,
                imagej=True,
                photometric="minisblack",
                metadata={"axes": "ZCYX", "mode": "composite" if channels > 1 else "grayscale"},
            )


class EntrySpool(_Spool):
    def add(self, entries: Iterable[dict[str, Any]]) -> None:
        for entry in entries:
            self._file.write(textwrap.indent(as_json(entry, indent=1), "  ").encode() + b"\n\n")

    def write_json(self, path: Path, count: int) -> None:
        """{"images": [the entries]}. In the spool, an empty line ends each."""
        self._file.seek(0)
        with path.open("wb") as file:
            file.write(b'{\n "images": [\n')
            for index in range(count):
                entry = b"".join(iter(self._file.readline, b"\n")).rstrip()
                file.write(entry + (b",\n" if index < count - 1 else b"\n"))
            file.write(b" ]\n}\n")
