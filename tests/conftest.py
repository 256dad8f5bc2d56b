import gc
import os
import re
import sys
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import huggingface_hub.constants
import pytest
import torch
from hydra.core.global_hydra import GlobalHydra
from hypothesis import settings

from simdm_exp.commands import simdm
from simdm_exp.data import transfer
from simdm_exp.data.folders import DEMO
from simdm_exp.experiment.configure import compose
from simdm_exp.experiment.runner import run
from simdm_exp.priors.compact import CompactPrior
from tests.support import CPU, load_images

settings.register_profile("quick", max_examples=25, derandomize=True, deadline=None, database=None)
settings.load_profile("quick")


@pytest.fixture(autouse=True)
def _offline_with_empty_caches(monkeypatch, tmp_path_factory):
    cache = tmp_path_factory.mktemp("cache")
    monkeypatch.setenv("SIMDM_OFFLINE", "1")
    monkeypatch.setenv("SIMDM_CACHE", str(cache))
    monkeypatch.setenv("TORCH_HOME", str(cache / "torch"))
    monkeypatch.setenv("HF_HUB_CACHE", str(cache / "hub"))
    monkeypatch.setattr(huggingface_hub.constants, "HF_HUB_CACHE", str(cache / "hub"))
    monkeypatch.delenv("SIMDM_LPIPS_WEIGHTS", raising=False)
    monkeypatch.delenv("SIMDM_MIRROR", raising=False)
    monkeypatch.setattr(transfer, "FIRST_WAIT", 0)
    torch.manual_seed(0)


@pytest.fixture(scope="session")
def reference():
    """Finds a file of the reference data, which is not distributed with the project."""
    root = os.environ.get("SIMDM_REFERENCE_DIR")
    if not root:
        pytest.skip("SIMDM_REFERENCE_DIR is not set, so the reference data is not available")
    root = Path(root).resolve()

    def find(name):
        assert (root / name).exists(), f"{name} is missing from {root}"
        return root / name

    return find


@pytest.fixture(scope="session")
def prior():
    return CompactPrior().prepare(CPU)


@pytest.fixture(scope="session")
def images():
    """The four demo pictures at 32x32. No shipped weights were trained on them."""
    return load_images(DEMO, (3, 32, 32))


@pytest.fixture
def quick_run(tmp_path):
    """A run small enough to take a fraction of a second."""

    def start(*overrides):
        small = ["dataset.size=16", "method=sim_dms", "metrics=basic", f"output_dir={tmp_path}/out"]
        if not any(override.startswith("method=") for override in overrides):
            small.append("method.nfe=3")
        return run(compose([*small, *overrides]))

    return start


@pytest.fixture
def command(monkeypatch, tmp_path, capsys):
    """Runs the command in this process. Returns its exit status, stdout and stderr."""
    monkeypatch.chdir(tmp_path)

    def call(*arguments):
        monkeypatch.setattr(sys, "argv", ["simdm", *arguments])
        GlobalHydra.instance().clear()
        try:
            simdm.main()
        except SystemExit as stop:
            return stop.code, *capsys.readouterr()
        return 0, *capsys.readouterr()

    return call


@pytest.fixture
def server(monkeypatch):
    """A loopback file server. Paths in `cut_short` are announced in full but sent by half."""

    class Handler(BaseHTTPRequestHandler):
        def do_HEAD(self):
            content = served.files.get(self.path)
            self.send_response(404 if content is None else 200)
            self.send_header("Content-Length", str(len(content or b"")))
            commit = re.search(r"/resolve/(\w{40})/", self.path)  # the hub's client looks for one
            self.send_header("X-Repo-Commit", commit[1] if commit else "0" * 40)
            self.send_header("ETag", f'"{abs(hash(self.path)):040x}"')
            if content is None:
                self.send_header("X-Error-Code", "EntryNotFound")
            self.end_headers()
            return content or b""

        def do_GET(self):
            served.requests.append(self.path)
            content = self.do_HEAD()
            self.wfile.write(
                content[: len(content) // 2] if self.path in served.cut_short else content
            )

        def log_message(self, *_):
            pass

    served = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
    served.files, served.cut_short, served.requests = {}, set(), []
    served.url = f"http://127.0.0.1:{served.server_port}"
    monkeypatch.delenv("SIMDM_OFFLINE")
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    threading.Thread(target=served.serve_forever, args=(0.01,), daemon=True).start()
    yield served
    served.shutdown()
    served.server_close()


@pytest.fixture
def hub(server, monkeypatch):
    """The loopback server, as Hugging Face's client sees the hub."""
    template = server.url + "/{repo_id}/resolve/{revision}/{filename}"
    monkeypatch.setattr(huggingface_hub.constants, "ENDPOINT", server.url)
    monkeypatch.setattr(huggingface_hub.constants, "HUGGINGFACE_CO_URL_TEMPLATE", template)
    monkeypatch.setattr(huggingface_hub.constants, "HF_HUB_DISABLE_TELEMETRY", True)
    return server


def pytest_collection_finish():
    """The imported libraries hold a million objects, which each full collection would visit."""
    gc.freeze()
    gc.set_threshold(50_000)
