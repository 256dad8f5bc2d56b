"""`simdm-recover` on real instruments, with nothing tuned."""

import json
import re

import numpy as np
import pytest
import scipy.ndimage
import scipy.sparse

from benchmarks import hardware_data
from simdm_exp import recover_with_diagnostics
from tests.recovery.commands import run_recover
from tests.support import ROOT


@pytest.mark.parametrize(
    ("name", "bent", "floor", "verdict"),
    [
        ("haar", False, 0.994, "reliable"),
        ("haar", True, 0.974, "reliable"),
        # This floor holds only while the Wiener estimate is regularised by early stopping.
        ("ct", False, 0.895, "right in outline"),
        ("blocks", False, 0.930, "right in outline"),
        ("laser", False, 0.972, "reliable"),
    ],
)
def test_against_the_reference(reference, tmp_path, name, bent, floor, verdict):
    matrix, y, options, score, scored = getattr(hardware_data, name)(reference("data/instruments"))
    scipy.sparse.save_npz(tmp_path / "A.npz", scipy.sparse.csr_array(matrix))
    np.save(tmp_path / "y.npy", np.exp(0.7 * (y - y.mean()) / y.std()) if bent else y[scored])
    files = [f"matrix={tmp_path}/A.npz", f"y={tmp_path}/y.npy", f"output_dir={tmp_path}/out"]
    run_recover(*files, *(f"{key}={value}".replace(" ", "") for key, value in options.items()))
    assert score(np.load(tmp_path / "out/images.npy")) >= floor
    entries = json.loads((tmp_path / "out/diagnostics.json").read_text())["images"]
    assert np.mean([entry["verdict"] == verdict for entry in entries]) > 1 / 3
    assert {entry["sensor"]["link"] for entry in entries} == {"bent" if bent else "straight"}


README = (ROOT / "README.md").read_text("utf-8")
LOWEST, HIGHEST = map(float, re.search(r"references at (\S+) to (\S+)\. ", README).groups())


def angle(correlation):
    return np.degrees(np.arccos(correlation))


@pytest.mark.parametrize("capture", ["dim", "coarse"])
def test_the_search_does_a_dim_light_sensor_no_harm(reference, capture):
    matrix, y, options, score, _ = hardware_data.hand(reference("data/instruments"), capture)
    searched, plain = (
        recover_with_diagnostics(matrix, y, **options | more)
        for more in ({}, {"link": "linear", "method": {"faults": False}})
    )
    assert angle(score(searched.images)) < angle(score(plain.images)) + 1
    assert score(searched.images) > LOWEST - 0.005
    assert capture == "dim" or "reliable" not in (*searched.verdict, *plain.verdict)


def test_a_neutron_scan_keeps_beers_law_and_its_scale(reference):
    folder = reference("data/instruments")
    _, y, options, score, _ = hardware_data.neutron(folder)
    result = recover_with_diagnostics(y=y, **options)
    assert score(result.images) == pytest.approx(HIGHEST, abs=0.001)  # as without the search
    assert "cells" not in result.sensor[0]
    ours, true = map(
        hardware_data.near_the_axis, (result.values, np.load(folder / "neutron/reference.npy"))
    )
    assert ours.sum() == pytest.approx(true.sum(), rel=0.03)
    assert result.verdict[0] == "reliable"


def test_the_lensless_camera_shows_a_hand_on_black(reference, tmp_path):
    folder = reference("data/instruments/lensless")
    files = [f"psf={folder}/psf_sample.tif", f"y={folder}/rawdata_hand_sample.tif"]
    run_recover(*files, "bin=12", f"output_dir={tmp_path}")
    picture = np.load(tmp_path / "images.npy")[0, 0]
    assert picture.shape == (100, 133)
    assert np.median(picture) < 0.02
    lit = picture > 0.07
    assert 0.04 < lit.mean() < 0.15
    fingers = [scipy.ndimage.label(lit[30:80, column])[1] for column in range(88, 100)]
    assert 3 <= np.median(fingers) <= 4


def test_camera_shake_with_its_kernel_as_stored(reference):
    _, y, options, score, _ = hardware_data.shake(reference("data/instruments"), 2, 5, True)
    result = recover_with_diagnostics(y=y, **options)
    assert score(result.images) > 36
    assert result.verdict[0] == "reliable"
    assert result.sensor[0].items() >= {"link": "straight", "turned": 180}.items()
