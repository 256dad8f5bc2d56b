"""Writing files so that a crash or a full disk never leaves half of one, and hashing them."""

import hashlib
import json
import os
import re
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from simdm_exp.errors import UserError

PARTIAL_PREFIX = ".partial-"
MANIFEST = ".simdm-files"  # what `simdm-recover` wrote into a folder
OTHER_SIGN = "other_sign"  # its one subfolder


def user_path(path: str | Path) -> Path:
    """As in a shell, ~name is a plain name unless there is such a user."""
    with suppress(RuntimeError):
        return Path(path).expanduser()
    return Path(path)


@contextmanager
def atomic(path: Path) -> Iterator[Path]:
    """Yield a scratch path that replaces `path` if the block succeeds, and vanishes otherwise."""
    scratch = path.with_name(f"{PARTIAL_PREFIX}{uuid.uuid4().hex}{path.suffix}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield scratch
        with scratch.open("rb+") as written:
            os.fsync(written.fileno())
        scratch.replace(path)
    except OSError as error:
        if error.errno is None:
            raise
        remedy = "Free some space or choose another folder."
        if isinstance(error, PermissionError):  # Windows cannot replace a file that is open
            remedy = "Close any program that has it open, or choose another folder."
        raise UserError(f"Cannot write {path}: {error.strerror}. {remedy}") from error
    finally:
        if scratch.exists():
            scratch.unlink()


def remove_partial_files(folder: Path) -> None:
    """What `atomic` left when its process was killed. No other process may be writing there."""
    for file in [] if folder.is_symlink() else folder.glob(f"{PARTIAL_PREFIX}*"):
        if re.fullmatch(rf"{re.escape(PARTIAL_PREFIX)}[0-9a-f]{{32}}(\.\w+)?", file.name):
            with suppress(OSError):
                file.unlink()


def write_text(path: Path, text: str) -> None:
    with atomic(path) as scratch:
        scratch.write_text(text, encoding="utf-8", errors="backslashreplace", newline="")


def require_writable(folder: Path) -> None:
    """Create `folder` and prove that it takes files, before any work is spent on filling it."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise UserError(
            f"Cannot write to {folder}: {error.strerror}. Choose another output folder."
        ) from error


def sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def written_by_recovery(folder: Path) -> set[str]:
    """The files below `folder` that its manifest lists, and that nobody has changed since."""
    entries: set[tuple[str, str]] = set()
    with suppress(OSError):
        for line in (folder / MANIFEST).read_bytes().splitlines():
            with suppress(ValueError, TypeError):  # a line that a crash cut short
                name, digest = json.loads(line)
                entries.add((str(name), str(digest)))
    return {
        name
        for name, digest in entries
        if lies_in(folder, name) and sha256(folder / name) == digest
    }


def lies_in(folder: Path, name: str) -> bool:
    """Whether `name` is a plain file below `folder`, reached through no link."""
    file = folder.resolve() / name
    return not Path(name).is_absolute() and file.is_file() and file.resolve() == file
