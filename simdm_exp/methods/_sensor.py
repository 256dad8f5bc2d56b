"""A calibrated sensor, and the file that holds one."""

import json
import os
import zipfile
import zlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, Any, Self

import numpy as np
import torch
from torch import Tensor

from simdm_exp.errors import UserError
from simdm_exp.files import atomic, user_path
from simdm_exp.methods.response import Tabulated

FORMAT_VERSION = 1
UNZIPPING = (zipfile.BadZipFile, zlib.error, NotImplementedError, RuntimeError)
ARRAYS = ("link", "gain", "offset")
DESCRIBED = {
    "lag": float,
    "model_error": float,
    "knows_zero": bool,
    "knows_faults": bool,
    "findings": dict,
    "instrument": dict,
}


@dataclass(frozen=True, eq=False)
class Sensor:
    """What was learned of an instrument from one set of readings, to be applied to others.

    `calibrate` returns one, and `calibration=` takes it or its file. With y the readings after the
    dark, the flat and any named link, it says that gain y + offset = link(A x) + noise.

    Attributes:
        link: (2, points): rising values of A x and the readings they give. None if it is straight.
        gain: (m,), or None if the detector's cells are alike.
        offset: (m,), likewise.
        lag: The share of each reading that belongs to the one before; if negative, the one after.
        knows_zero: Whether the curve's A x = 0 is darkness.
        knows_faults: False if each slice or tile has faults of its own, which are then sought.
        findings: As a `Recovery`'s `sensor`, such as the boundary of a blur.
        instrument: What identifies A, and the options that the readings were opened with.
        model_error: The share of a picture's variance that a rival sensor model would change.
    """

    link: np.ndarray | None = None
    gain: np.ndarray | None = None
    offset: np.ndarray | None = None
    lag: float = 0.0
    knows_zero: bool = False
    knows_faults: bool = True
    findings: Mapping[str, Any] = field(default_factory=dict)
    instrument: Mapping[str, Any] = field(default_factory=dict)
    model_error: float = 0.0

    @property
    def curve(self) -> Tabulated | None:
        """The link as a function."""
        return None if self.link is None else Tabulated(*torch.tensor(self.link))

    def link_alone(self) -> "Sensor":
        """What the slices of a scan or the tiles of a frame share. Each has its own faults."""
        named = {name: value for name, value in self.findings.items() if name == "link"}
        return Sensor(self.link, knows_zero=self.knows_zero, knows_faults=False, findings=named)

    def straightened(self, y: Tensor) -> Tensor:
        """A x, as far as each of the (..., m) readings says."""
        if self.gain is not None:
            y = y * y.new_tensor(self.gain) + y.new_tensor(self.offset)
        return curve.inverse(y) if (curve := self.curve) else y

    def save(self, file: str | os.PathLike[str] | IO[bytes]) -> None:
        """Write a NumPy archive of plain arrays, with the rest as JSON in `description`."""
        if isinstance(file, str | os.PathLike):
            with atomic(user_path(Path(file))) as scratch, scratch.open("wb") as opened:
                return self.save(opened)
        described = {name: kind(getattr(self, name)) for name, kind in DESCRIBED.items()}
        arrays = {name: array for name in ARRAYS if (array := getattr(self, name)) is not None}
        text = json.dumps(described, sort_keys=True, default=lambda number: number.item())
        return np.savez(file, format_version=FORMAT_VERSION, description=text, **arrays)

    @classmethod
    def load(cls, file: str | os.PathLike[str] | IO[bytes]) -> Self:
        """Read what `save` wrote. Nothing is unpickled.

        Raises:
            UserError: If the file is missing, damaged, of another kind, or from a later simdm.
        """
        source = user_path(Path(file)) if isinstance(file, str | os.PathLike) else file
        if isinstance(source, Path) and not os.path.isfile(source):  # noqa: PTH113 (a long name)
            raise UserError(f"There is no file {source}. Give a run's calibration.npz.")
        try:
            with np.load(source, allow_pickle=False) as archive:
                if (version := int(archive["format_version"])) == FORMAT_VERSION:
                    return cls._read(archive)
        except (OSError, EOFError, ValueError, TypeError, LookupError, *UNZIPPING) as error:
            raise UserError(
                f"{source} is damaged, or is no calibration. Give the calibration.npz that "
                "simdm-recover wrote."
            ) from error
        raise UserError(
            f"{source} has format version {version}, and this simdm reads {FORMAT_VERSION}. "
            "Upgrade simdm."
        )

    @classmethod
    def _read(cls, archive: Mapping[str, np.ndarray]) -> Self:
        described = json.loads(str(archive["description"]))
        link, gain, offset = (archive[k].astype(float) if k in archive else None for k in ARRAYS)
        known = {name: kind(described[name]) for name, kind in DESCRIBED.items()}
        sensor = cls(link, gain, offset, **known)
        rises = link is None or (
            link.ndim == 2 == len(link) <= link.shape[1] and (np.diff(link) > 0).all()
        )
        finite = all(
            np.isfinite(array).all() for array in (link, gain, offset) if array is not None
        )
        paired = getattr(gain, "shape", None) == getattr(offset, "shape", None)
        if not (rises and finite and paired and abs(sensor.lag) < 1 and sensor.model_error >= 0):
            raise ValueError("its numbers describe no sensor")
        return sensor
