"""FFHQ's held-out faces, from a loopback server that stands for the hub."""

import hashlib
import io
import shutil

import numpy as np
import pytest
import torch
from PIL import Image

from simdm_exp.data import _ffhq
from simdm_exp.data.downloads import cache_folder
from simdm_exp.data.folders import DEMO, ffhq
from simdm_exp.errors import UserError
from simdm_exp.experiment.configure import compose

URL = compose(["dataset=ffhq"]).dataset.arguments["url"]
FOLDER = "/datasets/marcosv/ffhq-dataset/resolve/505f94e2ecc6db64e967e8e6c8e2c2079ea0876b/Part1"
SHAPE = (3, 256, 256)


@pytest.fixture
def originals(hub, monkeypatch):
    """Three made-up originals on the hub, with their hashes in place of FFHQ's."""
    hashes = {}
    for index in range(3):
        coarse = np.random.default_rng(index).integers(0, 256, (8, 8, 3), np.uint8)
        original, file = Image.fromarray(coarse).resize((1024, 1024), 0), io.BytesIO()
        original.save(file, "PNG")
        hub.files[f"{FOLDER}/0000{index}.png"] = file.getvalue()
        face = original.resize((256, 256), Image.Resampling.BICUBIC)
        hashes[f"0000{index}"] = hashlib.sha256(face.tobytes()).hexdigest()
    monkeypatch.setattr(_ffhq, "_hashes", lambda: hashes)
    return hub


def downloaded(hub):
    return [path.rpartition("/")[2] for path in hub.requests if path.startswith(FOLDER)]


def test_the_real_originals_become_the_reported_faces(hub, reference):
    for name in ("00000.png", "00001.png"):
        hub.files[f"{FOLDER}/{name}"] = reference(f"data/ffhq_originals/{name}").read_bytes()
    reported = ffhq(reference("data/report/ffhq"), 2, URL)
    for faces in (ffhq(None, 2, URL), ffhq(reference("data/ffhq_originals"), 2, URL)):
        assert [face.file for face in faces] == ["00000.png", "00001.png"]
        for face, expected in zip(faces, reported, strict=True):
            for shape in (SHAPE, (3, 32, 32)):
                assert torch.equal(face.pixels(shape), expected.pixels(shape))


def test_the_shipped_hashes_are_those_of_the_hundred_reported_faces(reference):
    shutil.copytree(reference("data/report/ffhq"), cache_folder() / "ffhq256")
    assert [face.file for face in ffhq(None, None, URL)] == [f"{n:05d}.png" for n in range(100)]


def test_only_what_is_asked_for_is_fetched_and_only_once(originals, monkeypatch, quick_run):
    assert len(ffhq(None, 1, URL)) == 1
    assert len(ffhq(None, None, URL)) == 3
    assert downloaded(originals) == ["00000.png", "00001.png", "00002.png"]
    monkeypatch.setenv("SIMDM_OFFLINE", "1")
    images = quick_run("dataset=ffhq", "model=compact").summary["images"]
    assert [image["id"] for image in images] == ["00000", "00001", "00002"]


def test_another_picture_under_a_faces_name_is_refused_and_the_others_are_kept(originals):
    originals.files[f"{FOLDER}/00001.png"] = originals.files[f"{FOLDER}/00002.png"]
    with pytest.raises(UserError, match=r"is not FFHQ's face 00001.*hash"):
        ffhq(None, 3, URL)
    assert [file.name for file in _ffhq.faces_folder().iterdir()] == ["00000.png"]


@pytest.mark.parametrize("damage", [b"\x89PNG", (DEMO / "coffee.png").read_bytes()], ids=len)
def test_a_damaged_face_in_the_cache_is_made_again(originals, damage):
    whole = ffhq(None, 1, URL)[0].pixels(SHAPE)
    (_ffhq.faces_folder() / "00000.png").write_bytes(damage)
    assert torch.equal(ffhq(None, 1, URL)[0].pixels(SHAPE), whole)


def test_the_zip_file_of_training_faces_in_an_old_cache_is_not_used():
    shutil.make_archive(cache_folder() / "test-ffhq", "zip", DEMO.parent, "demo")
    with pytest.raises(UserError, match="face 00000"):
        ffhq(None, 2, URL)


@pytest.mark.parametrize(
    ("names", "limit", "warning"),
    [
        ("00000 00999 50000 69999 portrait", None, None),
        ("00000 01000", 1, None),
        ("00000 01000 49999", None, "2 of these 3 faces, such as 01000.png"),
        ("img00049000 49001_256", None, "2 of these 2"),
        ("49000/00001", None, None),
    ],
)
def test_faces_in_the_training_range_are_warned_of(tmp_path, caplog, names, limit, warning):
    (tmp_path / "49000").mkdir()
    for name in names.split():
        Image.new("RGB", (4, 4)).save(tmp_path / f"{name}.png")
    ffhq(tmp_path, limit, URL)
    said = [message for message in caplog.messages if "training" in message]
    assert [message.startswith(warning) for message in said] == [True] * bool(warning)


def test_an_original_keeps_its_detail_at_a_larger_size(tmp_path):
    pixels = np.random.default_rng(0).integers(0, 256, (1024, 1024, 3), np.uint8)
    Image.fromarray(pixels).save(tmp_path / "00000.bmp")
    (face,) = ffhq(tmp_path, 1, URL)
    assert np.array_equal(face.pixels((3, 1024, 1024)).permute(1, 2, 0), pixels)
