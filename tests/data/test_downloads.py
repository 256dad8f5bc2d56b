"""Downloads, against a loopback server that misbehaves to order."""

import hashlib
import random
import re
import ssl
import threading
from concurrent.futures import ThreadPoolExecutor
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest
import torch
import trustme
from safetensors.torch import save_file

from simdm_exp.data import transfer
from simdm_exp.data.downloads import Unavailable, cache_folder, fetch, fetch_from_hub, has_digest

SIZE = 600_000
OLD, NEW = (random.Random(seed).randbytes(SIZE) for seed in (0, 1))
PAGE = b"\r\n<!DOCTYPE html>\n<html><body>Please sign in.</body></html>"


class Handler(BaseHTTPRequestHandler):
    """Takes its next turn from `server.turns`: a status, or what to do after so many bytes."""

    def do_GET(self):
        server = self.server
        turn = server.turns.pop(0) if server.turns else {}
        server.content = content = turn.get("content", server.content)
        if status := turn.get("status", 404 * ("absent" in self.path)):
            self.send_error(status)
            return
        tag = f'"{hashlib.md5(content).hexdigest()}"'
        end = r"\d*" if server.open_ranges else r"\d+"
        asked = re.fullmatch(rf"bytes=(\d+)-({end})", self.headers.get("Range", ""))
        current = not server.if_range or self.headers.get("If-Range", tag) == tag
        start = int(asked[1]) if asked and server.ranges and current else 0
        if start and start >= len(content):
            self.send_error(416)
            return
        stop = min(int(asked[2]) + 1, len(content)) if start and asked[2] else len(content)
        self.send_response(206 if start else 200)
        if start:
            self.send_header("Content-Range", f"bytes {start}-{stop - 1}/{len(content)}")
        if server.tags:
            self.send_header("ETag", tag if server.quoted_tags else tag.strip('"'))
        self.send_header("Content-Length", str(stop - start))
        server.starts.append(start)  # first, since the headers may be all that the client awaits
        self.end_headers()
        self.wfile.write(content[start:stop][: turn.get("after")])
        if turn.get("stall"):
            server.done.wait(10)

    def log_message(self, *_):
        pass


@pytest.fixture
def host(monkeypatch):
    server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
    server.content, server.turns, server.starts, server.done = OLD, [], [], threading.Event()
    server.ranges = server.tags = server.if_range = server.open_ranges = server.quoted_tags = True
    server.url = f"http://127.0.0.1:{server.server_port}/file"
    server.handle_error = lambda *_: None  # the client hangs up on purpose
    monkeypatch.delenv("SIMDM_OFFLINE")
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
    yield server
    server.done.set()
    server.shutdown()
    server.server_close()


@pytest.fixture
def target(tmp_path):
    return tmp_path / "cache/file"


def leftovers(target):
    return [f.name for f in target.parent.iterdir() if f != target and f.suffix != ".lock"]


def test_a_stall_is_resumed_where_it_stopped(host, target, monkeypatch):
    monkeypatch.setattr(transfer, "TIMEOUT_SECONDS", 0.5)
    host.turns = [{"after": 400_000, "stall": True}]
    assert fetch(host.url, target).read_bytes() == OLD
    assert (host.starts, leftovers(target)) == ([0, 400_000 - transfer.OVERLAP], [])


def test_a_host_that_takes_only_closed_ranges_is_resumed(host, target):
    host.open_ranges = host.quoted_tags = False  # as Azure treats anonymous requests
    host.turns = [{"after": 400_000}]
    assert fetch(host.url, target).read_bytes() == OLD
    assert host.starts == [0, 400_000 - transfer.OVERLAP]


@pytest.mark.parametrize("ranges", [True, False])
@pytest.mark.parametrize(
    ("answer", "cause"),
    [
        ({"content": PAGE}, "web page"),
        ({"content": PAGE + b" " * SIZE}, "web page"),
        ({"content": b'{"error": "quota exceeded"}'}, "something else"),
        ({"content": b""}, "something else"),
        ({"content": NEW, "after": 10}, "stopped"),
    ],
    ids=["page", "long page", "message", "nothing", "broken"],
)
def test_an_answer_that_is_not_the_file_costs_nothing_that_has_arrived(
    host, target, ranges, answer, cause
):
    is_intact = has_digest("md5", hashlib.md5(OLD).hexdigest())
    host.ranges, host.turns = ranges, [{"after": 300_000}, *[answer] * 2 * transfer.ATTEMPTS]
    with pytest.raises(Unavailable, match=f"{cause}.*to resume"):
        fetch(host.url, target, is_intact)
    host.ranges, host.turns = True, [{"content": OLD}]
    assert fetch(host.url, target, is_intact).read_bytes() == OLD
    assert (host.starts[-1], leftovers(target)) == (300_000 - transfer.OVERLAP, [])


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("config.json", PAGE, "a web page"),
        ("model.safetensors", b"version https://git-lfs.github.com/spec/v1", "something else"),
        ("model.pt", b"Access denied", "something else"),
        ("model.bin", NEW, "something else"),
    ],
    ids=["page", "pointer", "message", "noise"],
)
def test_what_a_mirror_sends_in_place_of_a_file_is_not_cached(
    host, monkeypatch, name, content, cause
):
    host.content = content
    monkeypatch.setenv("SIMDM_MIRROR", host.url)
    monkeypatch.setattr("huggingface_hub.hf_hub_download", None)
    with pytest.raises(Unavailable, match=f"from the mirror, the server sent {cause}"):
        fetch_from_hub("owner/model", name)
    assert not list(cache_folder().rglob(name))


def test_a_mirrors_weights_are_taken_in_every_format(host, tmp_path, monkeypatch):
    (folder := tmp_path / "owner/model").mkdir(parents=True)
    state = {"weight": torch.ones(2, dtype=torch.bfloat16)}
    save_file(state, folder / "a.safetensors")
    torch.save(state, folder / "b.pt")
    torch.save(state, folder / "c.bin", _use_new_zipfile_serialization=False)
    monkeypatch.setenv("SIMDM_MIRROR", str(tmp_path))
    monkeypatch.setattr("huggingface_hub.hf_hub_download", None)
    for name in ("a.safetensors", "b.pt", "c.bin"):
        assert fetch_from_hub("owner/model", name).read_bytes() == (folder / name).read_bytes()


def test_a_page_in_the_cache_or_the_mirror_gives_way_to_the_file(host, target, monkeypatch):
    target.parent.mkdir()
    target.write_bytes(PAGE)
    monkeypatch.setenv("SIMDM_MIRROR", host.url)
    host.turns = [{"content": PAGE}, {"content": OLD}]
    assert fetch(host.url, target).read_bytes() == OLD


def test_any_number_of_breaks_is_survived_while_it_gains_ground(host, target):
    host.turns = [{"after": 90_000}] * 40
    assert fetch(host.url, target).read_bytes() == OLD
    assert len(host.starts) > 2 * transfer.ATTEMPTS


def test_it_backs_off_gives_up_and_is_resumed_by_the_next_command(host, target, monkeypatch):
    waits = []
    monkeypatch.setattr(transfer, "FIRST_WAIT", 1)
    monkeypatch.setattr("tenacity.nap.time.sleep", waits.append)
    host.turns = [{"after": 300_000}, *[{"status": 503}] * transfer.ATTEMPTS]
    with pytest.raises(Unavailable, match=r"503.*to resume"):
        fetch(host.url, target)
    assert (waits, target.exists()) == ([1, 2, 4, 8, 16, 30, 30], False)
    assert fetch(host.url, target).read_bytes() == OLD
    assert host.starts[-1] == 300_000 - transfer.OVERLAP


@pytest.mark.parametrize("lacks", [(), ("ranges",), ("if_range",), ("tags",)])
@pytest.mark.parametrize("content", [OLD, NEW, NEW[:1000], OLD + b"more"], ids=len)
def test_pieces_of_two_files_are_never_joined(host, target, lacks, content):
    for ability in lacks:
        setattr(host, ability, False)
    host.turns = [{"after": 300_000}, {"content": content}]
    assert fetch(host.url, target).read_bytes() == content


def test_a_change_that_the_server_hides_is_caught_by_the_checksum(host, target):
    changed, host.tags = b"x" + OLD[1:], False
    host.turns = [{"after": 300_000}, {"content": changed}]
    is_intact = has_digest("md5", hashlib.md5(changed).hexdigest())
    assert fetch(host.url, target, is_intact).read_bytes() == changed


def test_what_retrying_cannot_mend_fails_at_once_and_keeps_nothing(host, target, monkeypatch):
    with pytest.raises(Unavailable, match="something else"):
        fetch(host.url, target, has_digest("md5", "0000"))
    host.turns = [{"status": 404}]
    with pytest.raises(Unavailable, match="404"):
        fetch(host.url, target)
    with pytest.raises(Unavailable, match="unknown url type"):
        fetch("no address", target)
    monkeypatch.setenv("SIMDM_OFFLINE", "1")
    with pytest.raises(Unavailable, match="SIMDM_OFFLINE"):
        fetch(host.url, target)
    assert (host.starts, leftovers(target), target.exists()) == ([0], [], False)


def test_workers_fetch_a_file_once(host, target):
    with ThreadPoolExecutor(3) as pool:
        contents = set(pool.map(lambda _: fetch(host.url, target).read_bytes(), range(3)))
    assert (contents, host.starts) == ({OLD}, [0])


def test_a_mirror_comes_first_and_the_source_after_it(host, tmp_path, monkeypatch):
    (tmp_path / "my mirror/owner/model").mkdir(parents=True)
    for name in ("a b", "owner/model/config.json"):
        (tmp_path / "my mirror" / name).write_bytes(NEW)
    monkeypatch.setenv("SIMDM_MIRROR", str(tmp_path / "my mirror"))
    monkeypatch.setattr("huggingface_hub.hf_hub_download", None)
    assert fetch(host.url, tmp_path / "a b").read_bytes() == NEW
    assert fetch_from_hub("owner/model", "unet/config.json", "config.json").read_bytes() == NEW
    assert fetch(host.url, tmp_path / "other").read_bytes() == OLD
    monkeypatch.setenv("SIMDM_MIRROR", host.url)
    assert fetch(f"{host.url}/absent", tmp_path / "third").read_bytes() == OLD


def test_a_certificate_is_checked_against_the_machines_own(host, target, tmp_path, monkeypatch):
    authority, context = trustme.CA(), ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    authority.issue_cert("127.0.0.1").configure_cert(context)
    accept = host.get_request
    host.get_request = lambda: (context.wrap_socket((new := accept())[0], server_side=True), new[1])
    url = host.url.replace("http", "https")
    with pytest.raises(Unavailable, match="certificate is not trusted"):
        fetch(url, target)
    authority.cert_pem.write_to_path(tmp_path / "ours.pem")
    monkeypatch.setenv("SSL_CERT_FILE", str(tmp_path / "ours.pem"))
    assert fetch(url, target).read_bytes() == OLD
