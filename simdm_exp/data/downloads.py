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

from simdm_exp.data._needs import WouldDownload, only_asking
from simdm_exp.data._pins import pin
from simdm_exp.data.impostors import check_by_name, is_cached
from simdm_exp.data.transfer import (
    NOT_THE_FILE,
    PASSING_STATUSES,
    Failed,
    Transfer,
    system_certificates,
)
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
    if digest := pin(url).sha256:
        is_intact = has_digest("sha256", digest)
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
    is_intact = is_intact or check_by_name(target.name)
    transfers, reasons = [Transfer(url, target, is_intact) for url in urls], []
    if only_asking.get():
        for transfer in transfers:
            try:
                raise WouldDownload(transfer.offered_size())
            except Failed as error:
                reasons.append(str(error))
        raise Unavailable(urls[-1], _joined(reasons), remedy)
    require_writable(target.parent)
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
    raise Unavailable(urls[-1], _joined(reasons), remedy)


def _joined(reasons: list[str]) -> str:
    return reasons[-1] + "".join(f"; from the mirror, {reason}" for reason in reasons[:-1])


def _complete(transfer: Transfer) -> Path:
    for _ in range(2):  # a file that was pieced together gets a second chance, in one go
        transfer.finish()
        if not transfer.is_intact or transfer.is_intact(transfer.file):
            return transfer.file
        transfer.discard()
        if not transfer.resumed:
            break
    raise Failed(NOT_THE_FILE)


def fetch_from_hub(
    repository: str, *candidates: str, repo_type: str | None = None, revision: str | None = None
) -> Path:
    """The first of the `candidates` that a Hugging Face repository holds, cached if possible.

    A download is of `revision`, or else of the repository's pinned one, or else of its newest.
    """
    from huggingface_hub import hf_hub_download, try_to_load_from_cache
    from huggingface_hub.errors import EntryNotFoundError, LocalEntryNotFoundError

    reason, copies = FORBIDDEN, cache_folder() / "mirrored" / repository
    from_mirror, wanted = "", revision or pin(repository).revision
    get = _ask_hub if only_asking.get() else hf_hub_download
    try:
        for name in candidates:
            for held in dict.fromkeys([wanted, revision]):  # the newest may be cached already
                cached = try_to_load_from_cache(
                    repository, name, revision=held, repo_type=repo_type
                )
                if isinstance(cached, str):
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
                    return Path(get(repository, name, repo_type=repo_type, revision=wanted))
            except LocalEntryNotFoundError:
                reason = "the hub cannot be reached"
                break
            except EntryNotFoundError:
                reason = "it has no such file"
    except WouldDownload:
        raise
    except Exception as error:  # the hub's client passes on whatever its HTTP library raises
        reason = _refusal(error)
    what = f"{candidates[0]} of the Hugging Face repository {repository}"
    raise Unavailable(what, reason + from_mirror, "Download it and give its path.")


def _ask_hub(repository: str, name: str, *, repo_type: str | None, revision: str | None) -> str:
    """Fails as `hf_hub_download` would, or else raises WouldDownload."""
    from huggingface_hub import get_hf_file_metadata, hf_hub_url
    from huggingface_hub.errors import HfHubHTTPError, LocalEntryNotFoundError

    url = hf_hub_url(repository, name, repo_type=repo_type, revision=revision)
    try:
        size = get_hf_file_metadata(url).size
    except HfHubHTTPError as error:
        if _status(error) not in PASSING_STATUSES:
            raise
        size = None
    except Exception as error:
        raise LocalEntryNotFoundError(first_line(error)) from error
    raise WouldDownload(size)


def _status(error: Exception) -> int | None:
    return getattr(getattr(error, "response", None), "status_code", None)


def _refusal(error: Exception) -> str:
    status = _status(error)
    return f"the hub answers with status {status}" if status else first_line(error)
