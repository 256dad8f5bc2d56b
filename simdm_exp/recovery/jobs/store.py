"""Finished pieces on disk, from which a run that was stopped goes on."""

import json
import re
import zipfile
from base64 import b64decode, b64encode
from contextlib import suppress
from io import BytesIO
from pathlib import Path
from typing import Any

import numpy as np

from simdm_exp.errors import UserError
from simdm_exp.files import atomic, remove_partial_files
from simdm_exp.methods._sensor import Sensor
from simdm_exp.recovery.result import Recovery
from simdm_exp.recovery.summary import as_json

PIECES = ".simdm-pieces"
NAME = re.compile(r"(?P<job>[0-9a-f]{32})-(?P<piece>\d+)\.piece")


class Store:
    """A piece is a NumPy archive of plain arrays, named by its job's fingerprint and its number.

    Another job's pieces stay until this one has finished a piece, so a mistyped command that is
    stopped at once loses nothing.
    """

    def __init__(self, output: Path, fingerprint: str) -> None:
        """The caller must have the sole use of `output`."""
        self.folder, self._job = output / PIECES, fingerprint[:32]
        if self.folder.is_symlink() or self.folder.is_file():
            raise UserError(f"{self.folder} is in the way. Move it, or choose another output_dir.")
        remove_partial_files(self.folder)
        stored = _stored(self.folder)
        self.foreign = [file for file, name in stored.items() if name["job"] != self._job]
        self.finished = {
            int(name["piece"])
            for file, name in stored.items()
            if name["job"] == self._job and _is_whole(file)
        }

    def _file(self, piece: int) -> Path:
        return self.folder / f"{self._job}-{piece}.piece"

    def save(self, piece: int, recovery: Recovery) -> None:
        fields = dict(vars(recovery))
        fields["sensor"] = np.array([as_json(found) for found in recovery.sensor])
        fields["calibration"] = np.array([_packed(sensor) for sensor in recovery.calibration])
        arrays: dict[str, Any] = {name: _plain(array) for name, array in fields.items()}
        with atomic(self._file(piece)) as scratch, scratch.open("wb") as file:
            np.savez(file, **arrays)
        while self.foreign:
            self.foreign.pop().unlink(missing_ok=True)

    def load(self, piece: int) -> Recovery:
        with np.load(self._file(piece), allow_pickle=False) as archive:
            fields = dict(archive)
        fields["sensor"] = np.array([json.loads(text) for text in fields["sensor"]])
        fields["calibration"] = np.array([_unpacked(text) for text in fields["calibration"]])
        return Recovery(**fields)


def discard_pieces(output: Path) -> None:
    """Once a run is complete. Whatever else has been put among them stays."""
    if not (folder := output / PIECES).is_symlink():
        remove_partial_files(folder)
        for file in _stored(folder):
            file.unlink()
        with suppress(OSError):
            folder.rmdir()


def _stored(folder: Path) -> dict[Path, re.Match[str]]:
    return {file: name for file in folder.glob("*.piece") if (name := NAME.fullmatch(file.name))}


def _packed(sensor: Sensor | None) -> bytes:
    if sensor:
        sensor.save(file := BytesIO())
    return b64encode(file.getvalue()) if sensor else b""


def _unpacked(text: bytes) -> Sensor | None:
    return Sensor.load(BytesIO(b64decode(text))) if text else None


def _plain(array: np.ndarray) -> np.ndarray:
    """An array of objects would be pickled."""
    return np.array(array.tolist()) if array.dtype == object else array


def _is_whole(file: Path) -> bool:
    """By the archive's own checksums."""
    with suppress(OSError, EOFError, zipfile.BadZipFile), zipfile.ZipFile(file) as archive:
        return archive.testzip() is None
    return False
