import hashlib
import io
import os
import pickle
import shutil
import tarfile

import numpy as np
import pytest
from PIL import Image

from simdm_exp.data.cifar10 import cifar10
from simdm_exp.data.folders import DEMO
from simdm_exp.data.imagenet import imagenet, read_labels
from simdm_exp.errors import UserError
from simdm_exp.experiment.configure import compose
from tests.support import python

PIXELS = np.random.default_rng(0).integers(0, 256, (3, 3072), np.uint8)
LABELS = [3, 0, 9]


def python_batch(protocol):
    return pickle.dumps({b"batch_label": b"test", b"labels": LABELS, b"data": PIXELS}, protocol)


def python2_batch():
    """The opcodes of the official file, in which the pixels are a Python 2 string."""
    labels = b"".join(b"K" + bytes([label]) for label in LABELS)
    data = b"T" + PIXELS.size.to_bytes(4, "little") + PIXELS.tobytes()
    return b"\x80\x02}q\x01(U\x04dataq\x02" + data + b"U\x06labelsq\x03]q\x04(" + labels + b"eu."


def archive():
    content = io.BytesIO()
    with tarfile.open(fileobj=content, mode="w:gz") as tar:
        member = tarfile.TarInfo("cifar-10-batches-py/test_batch")
        member.size = len(python2_batch())
        tar.addfile(member, io.BytesIO(python2_batch()))
    return content.getvalue()


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("cifar-10-batches-py/test_batch", python2_batch),
        ("test_batch", lambda: python_batch(2)),
        ("test_batch", lambda: python_batch(5)),
        ("test_batch.bin", lambda: np.column_stack([np.uint8(LABELS), PIXELS]).tobytes()),
        ("cifar-10-python.tar.gz", archive),
    ],
)
def test_cifar10_batches(tmp_path, name, content):
    (tmp_path / name).parent.mkdir(exist_ok=True)
    (tmp_path / name).write_bytes(content())
    samples = cifar10(tmp_path, 2, "", "")
    assert [sample.label for sample in samples] == LABELS[:2]
    assert np.array_equal(samples[1].pixels((3, 32, 32)).flatten(), PIXELS[1])
    (tmp_path / name).write_bytes(content()[:4000])
    with pytest.raises(UserError, match="not a whole CIFAR-10"):
        cifar10(tmp_path, 2, "", "")


def test_a_cifar10_batch_is_never_executed(tmp_path):
    (tmp_path / "test_batch").write_bytes(f"cos\nmkdir\n(V{tmp_path}/sprung\ntR.".encode())
    with pytest.raises(UserError):
        cifar10(tmp_path, 1, "", "")
    assert not (tmp_path / "sprung").exists()


@pytest.mark.parametrize(
    ("dataset", "model", "m"),
    [
        ("cifar10", "ddpm_cifar10", 500),
        ("ffhq", "dps_ffhq", 24576),
        ("imagenet", "adm_imagenet", 12288),
    ],
)
def test_a_data_set_brings_the_papers_setting(dataset, model, m):
    config = compose([f"dataset={dataset}"])
    assert (config.model.name, config.m, config.dataset.limit) == (model, m, 100)
    assert compose(["model=compact", f"dataset={dataset}"]).model.name == "compact"


@pytest.mark.parametrize(
    ("dataset", "advice"),
    [("cifar10", "save it as"), ("ffhq", "dataset.root=FOLDER"), ("imagenet", "image-net.org")],
)
def test_offline_the_message_says_what_to_get(quick_run, dataset, advice):
    with pytest.raises(UserError, match=advice):
        quick_run(f"dataset={dataset}", "model=compact")


def test_data_sets_download_on_first_use(quick_run, server, tmp_path, monkeypatch):
    server.files["/cifar"] = archive()
    shutil.make_archive(tmp_path / "faces", "zip", DEMO.parent, "demo")
    server.files["/faces?id=1&confirm=t"] = (tmp_path / "faces.zip").read_bytes()
    cifar = ["dataset=cifar10", "model=compact", f"dataset.url={server.url}/cifar"]
    cifar.append(f"dataset.md5='{hashlib.md5(server.files['/cifar']).hexdigest()}'")
    faces = ["dataset=ffhq", "model=compact", f"dataset.url={server.url}/faces?id=1&confirm=t"]
    for _ in range(2):
        assert [quick_run(*choice).summary["count"] for choice in (cifar, faces)] == [3, 4]
        monkeypatch.setenv("SIMDM_OFFLINE", "1")
    assert len(server.requests) == 2


def test_a_hub_file_is_fetched_and_then_found_offline(server):
    """In a process of its own, because the hub's client reads its address when it is imported."""
    server.files["/owner/model/resolve/main/unet/config.json"] = b"found"
    program = (
        "import os; from simdm_exp.data.downloads import fetch_from_hub\n"
        "for os.environ['SIMDM_OFFLINE'] in '01':\n"
        "    print(fetch_from_hub('owner/model', 'config.json', 'unet/config.json').read_text())"
    )
    local = {"HF_ENDPOINT": server.url, "HF_HUB_DISABLE_TELEMETRY": "1"}
    result = python("-c", program, env=os.environ | local)
    assert result.stdout.split() == ["found", "found"], result.stderr
    assert server.requests.count("/owner/model/resolve/main/unet/config.json") == 1


def test_validation1k_labels(reference, caplog):
    samples = imagenet(reference("data/imagenet"), 100, reference("data/imagenet_val_1k.txt"), "")
    assert {int(s.file[-12:-4]): s.label for s in samples} == {525: 863, 1970: 737, 3004: 693}
    assert "only 3 of the 1000" in caplog.text


def test_a_hundred_images_are_every_tenth_class(tmp_path):
    (tmp_path / "n01").mkdir()
    Image.new("RGB", (4, 4)).save(tmp_path / "n01/v0.JPEG")
    for index in range(1, 1000):
        (tmp_path / f"n01/v{index}.JPEG").hardlink_to(tmp_path / "n01/v0.JPEG")
    (tmp_path / "imagenet_val_1k.txt").write_text("".join(f"v{i}.JPEG {i}\n" for i in range(1000)))
    assert [sample.label for sample in imagenet(tmp_path, 100, None, "")] == list(
        range(0, 1000, 10)
    )


def test_a_label_list_from_a_spreadsheet(tmp_path):
    (tmp_path / "list").write_text(
        'file;label\r\n"a.JPEG";1\r\n;\r\nb.JPEG;22\r\n', encoding="utf-16"
    )
    assert read_labels(tmp_path / "list") == {"a": 1, "b": 22}
    (tmp_path / "list").write_text("a.JPEG 1\nb.JPEG\n")
    with pytest.raises(UserError, match="Line 2"):
        read_labels(tmp_path / "list")
