"""Fetching files on first use into the user's cache. SIMDM_OFFLINE=1 forbids every download."""

import hashlib
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from urllib.parse import quote

import platformdirs
from filelock import FileLock

from simdm_exp.data.impostors import check_by_name, is_cached
from simdm_exp.data.transfer import NOT_THE_FILE, Failed, Transfer, system_certificates
from simdm_exp.errors import UserError, first_line
from simdm_exp.files import PARTIAL_PREFIX, require_writable, user_path

_only_cached = ContextVar("only_cached", default=False)
FORBIDDEN = "SIMDM_OFFLINE forbids downloads"


class Unavailable(UserError):
    """A file is neither on this machine nor downloadable."""

    def __init__(self, what: str, reason: str, remedy: str) -> None:
        super().__init__(f"Cannot get {what} ({reason}). {remedy}")
        self.reason = reason


def offline() -> bool:
    stated = os.environ.get("SIMDM_OFFLINE", "").lower()
    return _only_cached.get() or stated not in ("", "0", "false", "no")


@contextmanager
def only_cached() -> Iterator[None]:
    """Look at what is on this machine, without starting a download."""
    token = _only_cached.set(True)
    try:
        yield
    finally:
        _only_cached.reset(token)


def cache_folder() -> Path:
    return user_path(os.environ.get("SIMDM_CACHE") or platformdirs.user_cache_dir("simdm"))


def has_digest(algorithm: str, prefix: str) -> Callable[[Path], bool]:
    def check(path: Path) -> bool:
        with path.open("rb") as file:
            return hashlib.file_digest(file, algorithm).hexdigest().startswith(prefix)

    return check


def fetch(url: str, target: Path, is_intact: Callable[[Path], bool] | None = None) -> Path:
    """`target`, downloaded from `url` unless it exists. Only a whole file gets that name."""
    return _fetch([*_mirrored(target.name), url], target, is_intact)


def _mirrored(name: str) -> list[str]:
    """The file's address below SIMDM_MIRROR, which is a URL or a folder."""
    if not (mirror := os.environ.get("SIMDM_MIRROR")):
        return []
    base = mirror if "://" in mirror else user_path(mirror).resolve().as_uri()
    return [f"{base.rstrip('/')}/{quote(name)}"]


def _fetch(urls: list[str], target: Path, is_intact: Callable[[Path], bool] | None) -> Path:
    if is_cached(target):
        return target
    remedy = f"Download it and save it as {target}."
    if offline():
        raise Unavailable(urls[-1], FORBIDDEN, remedy)
    require_writable(target.parent)
    is_intact = is_intact or check_by_name(target.name)
    transfers, reasons = [Transfer(url, target, is_intact) for url in urls], []
    with FileLock(target.with_name(f"{PARTIAL_PREFIX}{target.name}.lock")):
        for transfer in transfers:
            try:
                if not is_cached(target):  # or another process has fetched it meanwhile
                    _complete(transfer).replace(target)
            except Failed as error:
                reasons.append(str(error))
            except OSError as error:
                raise UserError(
                    f"Cannot write {target}: {error.strerror}. Free some space and run this "
                    "again; the download resumes."
                ) from error
            else:
                for finished in transfers:
                    finished.discard()
                return target
    if kept := max(transfer.size for transfer in transfers):
        remedy = f"Run this again to resume from {kept / 1e6:.0f} MB. Or: {remedy}"
    reason = reasons[-1] + "".join(f"; from the mirror, {reason}" for reason in reasons[:-1])
    raise Unavailable(urls[-1], reason, remedy)


def _complete(transfer: Transfer) -> Path:
    for _ in range(2):  # a file that was pieced together gets a second chance, in one go
        transfer.finish()
        if not transfer.is_intact or transfer.is_intact(transfer.file):
            return transfer.file
        transfer.discard()
        if not transfer.resumed:
            break
    raise Failed(NOT_THE_FILE)


def fetch_from_hub(repository: str, *candidates: str) -> Path:
    """The first of the `candidates` that a Hugging Face repository holds, cached if possible."""
    from huggingface_hub import hf_hub_download, try_to_load_from_cache
    from huggingface_hub.errors import EntryNotFoundError, LocalEntryNotFoundError

    reason, copies = FORBIDDEN, cache_folder() / "mirrored" / repository
    from_mirror = ""
    try:
        for name in candidates:
            if isinstance(cached := try_to_load_from_cache(repository, name), str):
                return Path(cached)
            if is_cached(copies / name):
                return copies / name
        for name in candidates:
            try:
                if not offline() and (urls := _mirrored(f"{repository}/{name}")):
                    return _fetch(urls, copies / name, None)
            except Unavailable as error:
                from_mirror = from_mirror or f"; from the mirror, {error.reason}"
        for name in () if offline() else candidates:
            try:
                with system_certificates():
                    return Path(hf_hub_download(repository, name))
            except LocalEntryNotFoundError:
                reason = "the hub cannot be reached"
                break
            except EntryNotFoundError:
                reason = "it has no such file"
    except Exception as error:  # the hub's client passes on whatever its HTTP library raises
        reason = first_line(error)
    what = f"{candidates[0]} of the Hugging Face repository {repository}"
    raise Unavailable(what, reason + from_mirror, "Download it and give its path.")
