"""The output folder of `simdm-recover`: an earlier run's files go, and no other is ever touched."""

import json
import logging
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np
from filelock import FileLock, Timeout
from PIL import Image

from simdm_exp.errors import UserError
from simdm_exp.files import (
    MANIFEST,
    OTHER_SIGN,
    atomic,
    lies_in,
    remove_partial_files,
    require_writable,
    sha256,
    written_by_recovery,
)

log = logging.getLogger(__name__)

OVERVIEW = ("images.npy", "link.png", "diagnostics.json")
LOCK = ".simdm-lock"


@contextmanager
def sole_use(folder: Path) -> Iterator[None]:
    """Refuse a folder that another run is using. The system lifts the lock of one that died."""
    require_writable(folder)
    lock = FileLock(folder / LOCK)
    try:
        lock.acquire(blocking=False)
    except Timeout as error:
        raise UserError(
            f"Another simdm-recover is writing to {folder}. Wait for it, or choose another "
            "output_dir."
        ) from error
    except (NotImplementedError, OSError):  # as on some clusters' file systems
        log.warning("%s cannot be locked. Let no other run write to it meanwhile.", folder)
    else:
        remove_partial_files(folder)
        remove_partial_files(folder / OTHER_SIGN)
    try:
        yield
    finally:
        with suppress(OSError):  # while it is held, so that it cannot be the next run's
            (folder / LOCK).unlink()
        lock.release()


class OutputFolder:
    """A file counts as an earlier run's only if the manifest lists its name and its content.

    Nothing is removed until the new run has finished its first file.
    """

    def __init__(self, path: Path, names: Iterable[str] = ()) -> None:
        """Claim `path`, and reserve `names` in it."""
        require_writable(path)
        self.path = path
        self._manifest = path / MANIFEST
        self._earlier = (
            written_by_recovery(path) if self._manifest.exists() else _from_first_release(path)
        )
        self._written: set[str] = set()
        self.reserve(names)

    def reserve(self, names: Iterable[str]) -> None:
        """Refuse now, before work is spent, if a user's own file has one of these names."""
        for name in names:
            file = self.path / name
            ours = name in self._earlier or name in self._written
            if not ours and (file.exists() or file.is_symlink()):
                raise UserError(
                    f"{file} is not from an earlier run, or was changed since, and would be "
                    "overwritten. Move it, or choose another output_dir."
                )

    @contextmanager
    def file(self, name: str) -> Iterator[Path]:
        """Yield a path to write to. It becomes `name`, which may have a subfolder, on success."""
        self.reserve([name])
        with atomic(self.path / name) as scratch:
            yield scratch
            if not self._written:
                self._clear()
            # Listed before it is in place, so that a crash never leaves a file of ours unlisted.
            with self._manifest.open("a", encoding="utf-8") as manifest:
                manifest.write(json.dumps([name, sha256(scratch)]) + "\n")
        self._written.add(name)

    def _clear(self) -> None:
        for name in self._earlier:
            (self.path / name).unlink(missing_ok=True)
        for subfolder in {Path(name).parent for name in self._earlier} - {Path()}:
            with suppress(OSError):  # it holds something else
                (self.path / subfolder).rmdir()
        self._earlier = set()
        self._manifest.unlink(missing_ok=True)


def _from_first_release(folder: Path) -> set[str]:
    """Version 0.1.0 kept no manifest. Its pictures are those that match its images.npy."""
    try:
        entries = json.loads((folder / "diagnostics.json").read_bytes())["images"]
        names = [entry["image"] for entry in entries if "angle_error_degrees" in entry]
        images = np.load(folder / "images.npy", mmap_mode="r", allow_pickle=False)
    except (OSError, EOFError, ValueError, KeyError, TypeError):
        return set()
    if images.ndim != 4 or names != [f"{index:04d}.png" for index in range(len(images))]:
        return set()
    same = [name for name, image in zip(names, images, strict=True) if _shows(folder / name, image)]
    return {name for name in (*same, *OVERVIEW) if lies_in(folder, name)}


def _shows(file: Path, image: np.ndarray) -> bool:
    with suppress(OSError, Image.DecompressionBombError), Image.open(file) as picture:
        return np.array_equal(
            np.atleast_3d(np.array(picture)), (255 * image).round().transpose(1, 2, 0)
        )
    return False
