"""Photographs in tiles."""

import json
import re
import shlex

import numpy as np
import pytest
import scipy.signal
import tifffile
import torch
from hypothesis import given
from hypothesis import strategies as st

import simdm_exp
from simdm_exp.data.folders import DEMO
from simdm_exp.methods import _tiles as grid
from simdm_exp.recovery.jobs.request import Request
from simdm_exp.recovery.result import UNTRUSTED, Recovery
from simdm_exp.recovery.task import Task
from simdm_exp.recovery.tiles.job import Photograph
from simdm_exp.recovery.tiles.mosaic import learned_response
from tests.recovery.commands import run_recover
from tests.support import ROOT, load_images

KERNEL = np.eye(5) / 5
GIVEN = {"psf": KERNEL, "boundary": "open", "orientation": "stored"}


@given(st.integers(16, 700), st.integers(16, 700), st.integers(1, 60), st.integers(0, 200))
def test_the_tiles_cover_the_frame_and_their_weights_sum_to_one(height, width, kernel, spare):
    side = grid.smallest_side((kernel, 1)) + spare
    tiles, total = grid.lay_out((height, width), (kernel, 1), side), np.zeros((height, width))
    for tile in tiles:
        total[tile.rows, tile.columns] += tile.weights
        assert tile.weights.min() >= 0
        assert tile.rows.start == 0 or tile.down[: kernel // 4 + 1].max() < 0.01
    np.testing.assert_allclose(total, 1, atol=1e-6)
    (size,) = {tile.weights.shape for tile in tiles}
    assert max(size) <= side


def test_tiles_leave_no_seam_and_cope_with_a_clipped_one():
    scene = (load_images(DEMO, (1, 28, 132))[1, 0].numpy() + 1) / 2
    scene[:, 70:] = 2
    blurred = scipy.signal.convolve2d(scene, KERNEL, "valid")
    y = (
        (255 * blurred + np.random.default_rng(0).normal(0, 0.7, blurred.shape))
        .round()
        .clip(0, 255)
    )
    options = GIVEN | {"method": {"faults": False}}  # so that both have one model of the sensor
    tiled = simdm_exp.recover_with_diagnostics(y=y, tile=64, **options)
    whole = simdm_exp.recover(y=y, **options)

    def misses(images):  # of each column
        return np.sqrt(np.mean((images[0, 0] - scene[2:-2, 2:-2].clip(0, 1)) ** 2, 0))

    assert tiled.sensor[0]["tiles"] == 3
    assert (misses(tiled.images) < misses(whole) + 0.01).all()
    assert misses(tiled.images).mean() < 0.7 * misses(y[None, None] / 255).mean()
    assert tiled.values[..., 100:].min() >= 254
    assert tiled.verdict.tolist() == ["reliable"]
    assert tiled.residual.shape == tiled.plain.shape == tiled.images.shape


@pytest.fixture
def echo(monkeypatch):
    """In place of the solver: each tile's picture is its readings through its own link."""
    angles = []

    def solve(task, piece):
        y = task.observation.y
        values = (task.response.inverse(y) if task.response else y).view(1, *task.observation.frame)
        t = values.flatten(1).numpy()
        angle = np.array([angles.pop(0) if angles else 5.0])
        notes = np.array(["Doubtful." * bool(angle > 35)])
        return Recovery(values.numpy(), angle, 3 * t, y.numpy(), link=3 * t, notes=notes)

    monkeypatch.setattr(Task, "solve", solve)
    return angles


@pytest.mark.parametrize("form", [GIVEN, {"A": "identity"}])
def test_dark_bright_and_missing_tiles_agree_on_white(echo, form):
    y = np.random.default_rng(0).uniform(0, 255, (2, 1, 20, 200))
    y[..., :70] /= 300
    y[1, ..., 130:] = np.nan
    result = simdm_exp.recover_with_diagnostics(y=y, link="gamma", tile=64, **form)
    present = ~np.isnan(y)
    np.testing.assert_allclose(result.values[0], (y[0] / 255) ** 2.2, atol=1e-6)
    np.testing.assert_allclose(result.images[0], y[0] / 255, atol=1e-5)
    np.testing.assert_allclose(result.residual[present], 0, atol=1e-4)
    assert np.isfinite(result.images[1, ..., 175:]).all()


@pytest.mark.parametrize(("angles", "verdict"), [([90, 5, 5], "reliable"), ([5, 5, 90], UNTRUSTED)])
def test_a_tile_counts_in_the_verdict_by_its_detail(echo, angles, verdict):
    contrast = np.where(np.arange(128) < 64, 0.001, 0.3)
    y = 0.5 + contrast * np.random.default_rng(0).uniform(-1, 1, (20, 128))
    echo += angles
    result = simdm_exp.recover_with_diagnostics(y=y, tile=64, **GIVEN)
    assert result.verdict.tolist() == [verdict]
    assert result.notes[0] == "In 1 of 3 tiles: Doubtful." * (verdict == UNTRUSTED)


def test_a_learned_curve_inverts_the_readings():
    z = np.random.default_rng(0).uniform(0.1, 1, 2000)
    y = (255 * np.sqrt(z)).round()
    straight = learned_response(7 * (y / 255) ** 2 - 1, y).inverse(torch.from_numpy(y)).numpy()
    assert np.corrcoef(straight, z)[0, 1] > 0.9999
    assert straight.mean() == pytest.approx(y.mean(), rel=1e-3)


def test_only_a_large_frame_behind_a_small_kernel_is_cut():
    rng = np.random.default_rng(0)

    def job(width, shape=None, **options):
        return Request(None, rng.random((20, width)), shape, GIVEN | options).open()

    assert isinstance(job(5000), Photograph)
    assert isinstance(job(300), Task)
    assert isinstance(job(900, psf=np.ones((1, 401))), Task)
    for options, cause in [
        ({"tile": 30}, "tile=56 or more"),
        ({"tile": 64, "shape": (20, 90), "boundary": "auto"}, "y's size"),
        ({"tile": 64, "psf": np.array([[1.0, 0, -1]])}, "differ in brightness"),
    ]:
        with pytest.raises(ValueError, match=cause):
            job(100, **options)
    with pytest.raises(ValueError, match="tile= goes with psf="):
        simdm_exp.recover(rng.random((50, 256)), rng.random(50), (16, 16), tile=64)


def test_the_walk_through(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    page = (ROOT / "docs/photographs.md").read_text("utf-8")
    found = re.search(r"```python\n(.*?)```\s*```sh\nsimdm-recover (.*?)\n```", page, re.DOTALL)
    exec(found[1], names := {})
    run_recover(*shlex.split(found[2]))
    picture, blurred = np.load("OUT/images.npy")[0].transpose(1, 2, 0), names["blurred"]
    sharp = names["light"][3:-3, 3:-3].clip(0, 1) ** (1 / 2.2)
    assert np.mean((picture - sharp) ** 2) < np.mean((blurred - sharp) ** 2) / 4
    assert picture.mean() == pytest.approx(sharp.mean(), abs=0.01)
    assert tifffile.imread("OUT/values.tif")[:, 7:11, 17:21].mean() > 2
    (entry,) = json.loads((tmp_path / "OUT/diagnostics.json").read_bytes())["images"]
    assert entry["sensor"]["tiles"] == 2
    assert entry["verdict"] != UNTRUSTED
