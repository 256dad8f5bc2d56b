"""Fetching files on first use into the user's cache. SIMDM_OFFLINE=1 forbids every download."""

import hashlib
import http.client
import os
import urllib.request
from collections.abc import Callable
from pathlib import Path

import platformdirs
from tqdm import tqdm

from simdm_exp.errors import UserError, first_line
from simdm_exp.files import atomic

TIMEOUT_SECONDS = 8
FORBIDDEN = "SIMDM_OFFLINE forbids downloads"


class Unavailable(UserError):
    """A file is neither on this machine nor downloadable."""

    def __init__(self, what: str, reason: str, remedy: str) -> None:
        super().__init__(f"Cannot get {what} ({reason}). {remedy}")
        self.reason = reason


def offline() -> bool:
    return os.environ.get("SIMDM_OFFLINE", "").lower() not in ("", "0", "false", "no")


def cache_folder() -> Path:
    return Path(os.environ.get("SIMDM_CACHE") or platformdirs.user_cache_dir("simdm")).expanduser()


def has_digest(algorithm: str, prefix: str) -> Callable[[Path], bool]:
    def check(path: Path) -> bool:
        with path.open("rb") as file:
            return hashlib.file_digest(file, algorithm).hexdigest().startswith(prefix)

    return check


def fetch(url: str, target: Path, is_intact: Callable[[Path], bool] | None = None) -> Path:
    """`target`, downloaded from `url` unless it exists. Only a whole file gets that name."""
    if target.is_file():
        return target

    def unavailable(reason: str) -> Unavailable:
        return Unavailable(url, reason, f"Download it and save it as {target}.")

    if offline():
        raise unavailable(FORBIDDEN)
    with atomic(target) as scratch, scratch.open("wb") as file:
        try:
            with urllib.request.urlopen(url, timeout=TIMEOUT_SECONDS) as response:
                size = int(response.headers.get("Content-Length", 0))
                with tqdm(total=size or None, desc=target.name, unit="B", unit_scale=True) as bar:
                    while chunk := response.read(2**20):
                        bar.update(file.write(chunk))
        except (OSError, http.client.HTTPException) as error:
            raise unavailable(first_line(error)) from error
        file.flush()
        if file.tell() < size:
            raise unavailable(f"the transfer stopped after {file.tell()} of {size} bytes")
        if is_intact and not is_intact(scratch):
            raise unavailable("the server sent something else")
    return target


def fetch_from_hub(repository: str, *candidates: str) -> Path:
    """The first of the `candidates` that a Hugging Face repository holds, cached if possible."""
    from huggingface_hub import hf_hub_download, try_to_load_from_cache
    from huggingface_hub.errors import EntryNotFoundError, LocalEntryNotFoundError

    reason = FORBIDDEN
    try:
        for name in candidates:
            if isinstance(cached := try_to_load_from_cache(repository, name), str):
                return Path(cached)
        for name in () if offline() else candidates:
            try:
                return Path(hf_hub_download(repository, name))
            except LocalEntryNotFoundError:
                reason = "the hub cannot be reached"
                break
            except EntryNotFoundError:
                reason = "it has no such file"
    except Exception as error:  # the hub's client passes on whatever its HTTP library raises
        reason = first_line(error)
    what = f"{candidates[0]} of the Hugging Face repository {repository}"
    raise Unavailable(what, reason, "Download it and give its path.")
