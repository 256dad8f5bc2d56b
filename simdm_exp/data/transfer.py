"""Moving one file over an unreliable network: retries with back-off, and safe resuming."""

import hashlib
import http.client
import json
import logging
import os
import re
import ssl
import urllib.error
import urllib.request
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

import tenacity
import truststore
from tqdm import tqdm

from simdm_exp.data.impostors import Check, is_web_page
from simdm_exp.errors import first_line
from simdm_exp.files import PARTIAL_PREFIX, write_text

log = logging.getLogger(__name__)

TIMEOUT_SECONDS = 15  # of silence; then the connection is made anew
ATTEMPTS = 8  # in a row that bring nothing new
ATTEMPTS_TO_CONNECT = 2  # at the very start, so that a machine without a network is soon told
FIRST_WAIT, LONGEST_WAIT = 1.0, 30.0
OVERLAP = 2**16  # bytes fetched again on resuming, to see that the two pieces join
OPENING = 2**16  # bytes of a new answer that are judged before it replaces what has arrived
NOT_THE_FILE = "the server sent something else"
PASSING_STATUSES = (408, 425, 429, 500, 502, 503, 504)
BUNDLE_VARIABLES = ("SSL_CERT_FILE", "REQUESTS_CA_BUNDLE", "CURL_CA_BUNDLE")


class Failed(Exception):
    """The message is the reason. Trying again would not help."""


class Interrupted(Failed):
    """Trying again may help."""

    def __init__(self, reason: str, connected: bool = True, wait: float = 0) -> None:
        super().__init__(reason)
        self.connected, self.wait = connected, wait


class Transfer:
    """The download of `url` into a hidden file beside `target`, which outlives the process."""

    def __init__(self, url: str, target: Path, is_intact: Check | None = None) -> None:
        self.url, self.name, self.is_intact = url, target.name, is_intact
        source = hashlib.sha256(url.encode()).hexdigest()[:8]
        self.file = target.with_name(f"{PARTIAL_PREFIX}{target.name}.{source}")
        self._version_file = self.file.with_name(f"{self.file.name}.json")
        self._furthest = self.size
        self.resumed = False

    @property
    def size(self) -> int:
        return self.file.stat().st_size if self.file.exists() else 0

    def discard(self) -> None:
        self.file.unlink(missing_ok=True)
        self._version_file.unlink(missing_ok=True)

    def offered_size(self) -> int | None:
        """The size that the server states, if any. Raises Failed where `finish` would at once."""
        try:
            with _network():
                try:
                    response = self._open({}, "HEAD")
                except urllib.error.HTTPError:  # some servers answer only GET
                    response = self._open({"Range": "bytes=0-0"})
        except Interrupted as error:
            if not error.connected:
                raise
            return None
        with response:
            return _version(response)["size"]

    def finish(self) -> None:
        """Raises Failed, and keeps what has arrived. An attempt that gains ground is free."""
        backoff = tenacity.wait_exponential(FIRST_WAIT, LONGEST_WAIT)
        retrying = tenacity.Retrying(
            retry=tenacity.retry_if_exception_type(Interrupted),
            stop=self._gives_up,
            wait=lambda state: max(backoff(state), _cause(state).wait),
            before_sleep=lambda state: log.info(
                "%s: %s. Trying again in %.0f s.", self.name, _cause(state), state.upcoming_sleep
            ),
            reraise=True,
        )
        with tqdm(desc=self.name, unit="B", unit_scale=True, delay=0.5) as bar:
            while not retrying(self._advance, bar):
                pass

    def _gives_up(self, state: tenacity.RetryCallState) -> bool:
        hopeful = self._furthest or _cause(state).connected
        return state.attempt_number >= (ATTEMPTS if hopeful else ATTEMPTS_TO_CONNECT)

    def _advance(self, bar: tqdm) -> bool:
        """Whether the file is whole."""
        try:
            self._attempt(bar)
        except Interrupted:
            if self.size <= self._furthest:
                raise
            self._furthest = self.size
            return False
        return True

    def _attempt(self, bar: tqdm) -> None:
        known = self._known_version()
        start = max(self.size // 2, self.size - OVERLAP) if known else 0
        if known and start and (response := self._open_range(start, known)):
            with response:
                if response.status != http.HTTPStatus.PARTIAL_CONTENT:  # ranges are ignored
                    return self._start_over(response, bar)
                if _version(response) == known and self._joins(response, start):
                    self.resumed = True
                    return self._receive(response, known["size"], bar)
        with _network():
            response = self._open({})
        with response:
            return self._start_over(response, bar)

    def _start_over(self, response: Any, bar: tqdm) -> None:
        """What has arrived is given up only for an answer that may be the file."""
        version = _version(response)
        with _network():
            opening = response.read(OPENING)
        if is_web_page(opening):
            raise Failed("the server sent a web page; the network may want you to sign in")
        if len(opening) < OPENING:
            if len(opening) >= (version["size"] or 0):
                self._require_intact(opening)
            elif len(opening) <= self.size:
                raise _stopped(len(opening), version["size"])
        self.discard()
        write_text(self._version_file, json.dumps(version))
        self.file.write_bytes(opening)
        self.resumed = False
        self._receive(response, version["size"], bar)

    def _require_intact(self, content: bytes) -> None:
        sample = self.file.with_name(f"{self.file.name}-sample")
        try:
            sample.write_bytes(content)
            if not content or (self.is_intact and not self.is_intact(sample)):
                raise Failed(NOT_THE_FILE)
        finally:
            sample.unlink(missing_ok=True)

    def _receive(self, response: Any, whole: int | None, bar: tqdm) -> None:
        bar.total, bar.n = whole, self.size
        with self.file.open("ab") as file:
            while True:
                with _network():
                    chunk = response.read1(2**20)
                if not chunk:
                    break
                bar.update(file.write(chunk))
            file.flush()
            os.fsync(file.fileno())
        if whole and self.size < whole:
            raise _stopped(self.size, whole)

    def _known_version(self) -> dict[str, Any] | None:
        try:
            return json.loads(self._version_file.read_bytes())
        except (OSError, ValueError):
            return None

    def _open(self, headers: dict[str, str], method: str = "GET") -> Any:
        request = urllib.request.Request(self.url, headers=headers, method=method)
        return urllib.request.urlopen(request, timeout=TIMEOUT_SECONDS, context=_trust())

    def _open_range(self, start: int, known: dict[str, Any]) -> Any:
        """None if the server's file ends before `start`.

        Azure answers anonymous requests by its rules of 2009, under which a range must have an
        end. If-Range is not sent, as its tags of then are malformed; `_version` does that job.
        """
        last = known["size"] - 1 if known["size"] else ""
        with _network():
            try:
                return self._open({"Range": f"bytes={start}-{last}"})
            except urllib.error.HTTPError as error:
                if error.code != http.HTTPStatus.REQUESTED_RANGE_NOT_SATISFIABLE:
                    raise
        return None

    def _joins(self, response: Any, start: int) -> bool:
        if not response.headers.get("Content-Range", "").startswith(f"bytes {start}-"):
            return False
        with self.file.open("rb") as file:
            file.seek(start)
            tail = file.read()
        with _network():
            again = response.read(len(tail))
        if len(again) < len(tail):
            raise Interrupted("the transfer stopped again")
        return again == tail


def _stopped(arrived: int, whole: int) -> Interrupted:
    return Interrupted(f"the transfer stopped after {arrived} of {whole} bytes")


def _version(response: Any) -> dict[str, Any]:
    """What tells this file from an earlier one at the same address."""
    headers = response.headers
    tag = headers.get("ETag", "")
    length = re.search(r"\d+$", headers.get("Content-Range") or headers.get("Content-Length", ""))
    return {
        "validator": tag if tag and not tag.startswith("W/") else headers.get("Last-Modified"),
        "size": int(length[0]) if length else None,
    }


def _trust() -> ssl.SSLContext:
    """The operating system's certificates, and any bundle that the environment names."""
    named = (os.environ.get(name, "") for name in BUNDLE_VARIABLES)
    return _context(frozenset(bundle for bundle in named if Path(bundle).is_file()))


@cache
def _context(bundles: frozenset[str]) -> ssl.SSLContext:
    context = truststore.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    for bundle in bundles:
        context.load_verify_locations(bundle)
    return context


@contextmanager
def system_certificates() -> Iterator[None]:
    """For a library that makes its own connections, and would trust only certifi's list."""
    if ssl.SSLContext is truststore.SSLContext:
        yield
        return
    truststore.inject_into_ssl()
    try:
        yield
    finally:
        truststore.extract_from_ssl()


def _cause(state: tenacity.RetryCallState) -> Any:
    return state.outcome and state.outcome.exception()


@contextmanager
def _network() -> Iterator[None]:
    """Sort the network's errors into those that pass and those that do not."""
    try:
        yield
    except urllib.error.HTTPError as error:
        if error.code not in PASSING_STATUSES:
            raise Failed(first_line(error)) from error
        asked = error.headers.get("Retry-After", "")
        wait = min(int(asked), 4 * LONGEST_WAIT) if asked.isdecimal() else 0
        raise Interrupted(first_line(error), wait=wait) from error
    except urllib.error.URLError as error:
        if isinstance(error.reason, ssl.SSLCertVerificationError):
            raise Failed(
                "the server's certificate is not trusted; SSL_CERT_FILE can name your network's"
            ) from error
        if isinstance(error.reason, str | FileNotFoundError | IsADirectoryError):
            raise Failed(str(error.reason)) from error
        raise Interrupted(str(error.reason), connected=False) from error
    except (ValueError, http.client.InvalidURL) as error:
        raise Failed(first_line(error)) from error
    except (OSError, http.client.HTTPException) as error:
        raise Interrupted(first_line(error)) from error
