import hashlib

import pytest
from pytorch_fid.inception import FID_WEIGHTS_URL
from torchvision.models import VGG16_Weights

from simdm_exp.components import CONF
from simdm_exp.data._needs import Need, inquire
from simdm_exp.data._pins import PINS, Pin
from simdm_exp.data.downloads import Unavailable, fetch, fetch_from_hub
from simdm_exp.metrics.frechet import DINO


def test_every_pin_is_of_an_address_in_use():
    in_use = "".join(file.read_text() for file in CONF.rglob("*.yaml"))
    in_use += " ".join([FID_WEIGHTS_URL, VGG16_Weights.IMAGENET1K_V1.url, DINO])
    assert [address for address in PINS if address not in in_use] == []


def test_the_label_lists_checksum(reference):
    (pin,) = (pin for address, pin in PINS.items() if address.endswith("imagenet_val_1k.txt"))
    content = reference("data/imagenet_val_1k.txt").read_bytes()
    assert pin == Pin(len(content), hashlib.sha256(content).hexdigest())


def test_a_pinned_file_must_have_its_checksum(server, tmp_path, monkeypatch):
    url = f"{server.url}/list"
    monkeypatch.setitem(PINS, url, Pin(5, hashlib.sha256(b"right").hexdigest()))
    server.files["/list"] = b"wrong"
    with pytest.raises(Unavailable, match="something else"):
        fetch(url, tmp_path / "list")
    server.files["/list"] = b"right"
    assert fetch(url, tmp_path / "list").read_bytes() == b"right"


def test_a_pinned_repository_is_fetched_at_its_revision(hub, monkeypatch):
    repository = "google/ddpm-cifar10-32"
    hub.files[f"/{repository}/resolve/main/config.json"] = b"newest"
    hub.files[f"/{repository}/resolve/{PINS[repository].revision}/config.json"] = b"pinned"
    for offline in "01":
        monkeypatch.setenv("SIMDM_OFFLINE", offline)
        assert fetch_from_hub(repository, "config.json").read_bytes() == b"pinned"


def test_what_was_cached_before_it_was_pinned_is_still_found(hub, monkeypatch):
    hub.files["/owner/model/resolve/main/config.json"] = b"newest"
    fetch_from_hub("owner/model", "config.json")
    monkeypatch.setitem(PINS, "owner/model", Pin(revision="1" * 40))
    monkeypatch.setenv("SIMDM_OFFLINE", "1")
    assert fetch_from_hub("owner/model", "config.json").read_bytes() == b"newest"


def test_an_inquiry_learns_the_size_and_fetches_nothing(hub, tmp_path):
    hub.files["/file"] = hub.files["/owner/model/resolve/main/b"] = bytes(1234)
    for locate in (
        lambda: fetch(f"{hub.url}/file", tmp_path / "file"),
        lambda: fetch_from_hub("owner/model", "a", "b"),
    ):
        hub.requests.clear()
        assert inquire(Need("it", locate)) == ("it", 1234, None)
        assert not [path for path in hub.requests if path in hub.files]
        locate()
        assert inquire(Need("it", locate)) is None


def test_an_inquiry_finds_what_the_download_would(hub, tmp_path):
    absent = Need("it", lambda: fetch(f"{hub.url}/absent", tmp_path / "file"))
    on_hub = Need("it", lambda: fetch_from_hub("owner/model", "absent"))
    assert "404" in inquire(absent).obstacle.reason
    assert inquire(on_hub).obstacle.reason == "it has no such file"
    hub.shutdown()
    hub.server_close()
    assert "refused" in inquire(absent).obstacle.reason
    assert inquire(on_hub).obstacle.reason == "the hub cannot be reached"
