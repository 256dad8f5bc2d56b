"""Never a wrong picture called right."""

import numpy as np
import pytest
import scipy.linalg
import scipy.ndimage
import scipy.signal

from benchmarks import sensors
from benchmarks.photographs import shake
from simdm_exp import recover, recover_with_diagnostics
from simdm_exp._compat.jobs import write_recovery
from simdm_exp.data.folders import DEMO
from simdm_exp.recovery.api import Recovery
from simdm_exp.sensing.instruments.hadamard import sequency_order
from tests.support import load_images

PICTURES = sensors.grey_pictures(None, 32, 4)
X = PICTURES[2].ravel()
UNTRUSTED = "not to be trusted"


def judge(matrix, y, shape=(32, 32), **options):
    options = {"pixels": "unit", "method": {"nfe": 8}} | options
    return recover_with_diagnostics(matrix, y, shape, **options)


def readings(matrix, x=X, link="linear"):
    return sensors.read(matrix @ x, link, 0).y


@pytest.mark.parametrize("kind", ["binary", "speckle", "radon", "hadamard", "blur"])
def test_a_good_picture_is_reliable_and_its_error_is_about_right(kind):
    matrix = sensors.matrix(kind, 625, 32)
    result = judge(matrix, readings(matrix))
    real = np.degrees(np.arccos(sensors.correlation(result.images, X)))
    assert result.verdict.tolist() == ["reliable"]
    assert 0.55 < result.detail_error[0] / real < 1.8


@pytest.mark.parametrize("kind", ["speckle", "radon", "hadamard", "mask"])
def test_the_y_of_another_matrix_is_not_trusted(kind):
    y = np.random.default_rng(0).permutation(readings(sensors.matrix(kind, 384, 32)))
    assert judge(sensors.matrix(kind, 384, 32), y).verdict[0] == UNTRUSTED


def test_another_order_that_is_also_coarse_first_is_not_trusted():
    changes = sequency_order(32, 1).argsort()
    by_squares = np.maximum.outer(changes, changes).ravel().argsort(kind="stable")[:400]
    y = readings(scipy.linalg.hadamard(1024)[by_squares])
    result = judge(None, y, patterns="hadamard", order="sequency")
    assert result.verdict[0] == UNTRUSTED
    assert "order of the patterns" in result.notes[0]


def test_a_handful_of_masks_is_never_reliable():
    matrix = sensors.matrix("binary", 40, 32)
    assert "reliable" not in judge(matrix, PICTURES.reshape(4, -1) @ matrix.T, check=False).verdict


def test_what_a_narrow_range_of_angles_leaves_unseen_counts():
    narrow, wide = (sensors.matrix(kind, 640, 32) for kind in ("limited", "radon"))
    errors = [judge(matrix, readings(matrix)).detail_error[0] for matrix in (narrow, wide)]
    assert errors[0] > 1.5 * errors[1]


def test_sim_amp_forced_on_a_scan_is_judged_by_the_other_solver():
    matrix = sensors.matrix("limited", 640, 32)
    result = judge(matrix, matrix @ X, method="sim_amp", check=False)
    assert sensors.correlation(result.images, X) < np.cos(np.radians(30))
    assert result.verdict[0] != "reliable"


@pytest.mark.parametrize("kind", ["binary", "radon"])
def test_a_weak_vector_is_marked_and_stops_no_other(kind, caplog):
    matrix = sensors.matrix(kind, 625, 32)
    good = readings(matrix)
    y = np.stack([np.full_like(good, 7), good, np.random.default_rng(0).standard_normal(len(good))])
    result = judge(matrix, y, batch_size=3)
    assert result.verdict.tolist() == [UNTRUSTED, "reliable", UNTRUSTED]
    assert "constant" in result.notes[0]
    np.testing.assert_allclose(result.images[1], judge(matrix, good).images[0], atol=3e-3)
    recover(matrix, y[:2], (32, 32), pixels="unit", method={"nfe": 3})
    assert "Picture 0: Not to be trusted." in caplog.text


@pytest.mark.parametrize("kind", ["gaussian", "binary"])
def test_a_wrong_layout_names_the_option(kind):
    matrix, x = sensors.matrix(kind, 500, 32), sensors.grey_pictures(None, 64, 3)[2, ::4]
    wrong = judge(matrix, readings(matrix, x.T.ravel()), shape=(16, 64))
    assert wrong.verdict[0] == UNTRUSTED
    assert "shape=16x64 column_major=true" in wrong.notes[0]
    right = judge(matrix, readings(matrix, x.T.ravel()), shape=(16, 64), column_major=True)
    assert "shape" not in right.notes[0]


def test_interleaved_colours_name_the_shape():
    x = load_images(DEMO, (3, 16, 16))[2].permute(1, 2, 0).flatten().numpy()
    matrix = np.random.default_rng(0).standard_normal((500, 768))
    assert "shape=16x16x3" in judge(matrix, matrix @ x, (3, 16, 16), pixels="signed").notes[0]


@pytest.mark.parametrize("kind", ["gaussian", "radon"])
def test_readings_that_fall_with_the_light_name_the_option(kind):
    matrix = sensors.matrix(kind, 625, 32)
    y = np.exp(-(matrix @ X) / 30)
    wrong, right = judge(matrix, y), judge(matrix, y, increasing=False)
    assert (wrong.verdict[0], right.verdict[0]) == (UNTRUSTED, "reliable")
    assert "increasing=false" in wrong.notes[0]
    assert sensors.correlation(right.images, X) > 0.95


def test_a_recovery_made_with_the_first_four_fields_is_written(tmp_path):
    z = np.random.default_rng(0).standard_normal((2, 50))
    recovery = Recovery(np.zeros((2, 1, 16, 16), np.float32), np.array([5.0, 25.0]), z, z**3)
    assert recovery.verdict.tolist() == ["reliable", "right in outline"]
    assert "25.0 degrees" in write_recovery(recovery, tmp_path)
    assert (tmp_path / "report.png").exists()


def test_a_flipped_point_spread_function_is_turned_or_else_not_reliable():
    psf = 1.0 * (np.random.default_rng(0).random((32, 32)) < 0.03)
    for x in PICTURES[:3]:
        y = sensors.read(scipy.signal.convolve2d(x, psf)[16:48, 16:48].ravel(), "linear", 0, 0.01).t
        assert judge(None, y, psf=psf[::-1, ::-1], orientation="stored").verdict[0] != "reliable"
        turned = judge(None, y, psf=psf[::-1, ::-1])
        assert turned.sensor[0]["turned"] == 180
    assert judge(None, y, psf=psf).verdict[0] == "reliable"


def test_three_levels_are_not_taken_for_many():
    matrix = sensors.matrix("speckle", 300, 32)
    z = matrix @ X
    result = judge(matrix, np.digitize(z, np.quantile(z, [1 / 3, 2 / 3])))
    real = np.degrees(np.arccos(sensors.correlation(result.images, X)))
    assert result.detail_error[0] > 0.7 * real


def test_an_overload_code_loses_at_most_its_own_picture():
    matrix = sensors.matrix("radon", 625, 32)
    y = np.tile(matrix @ X, (3, 1))
    y[0, 5] = y[2, 5:100] = 9.9e37
    result = judge(matrix, y)
    assert result.verdict.tolist() == ["reliable", "reliable", UNTRUSTED]
    assert sensors.correlation(*result.images[:2]) > 0.999
    assert "missing=" in result.notes[2]
    assert judge(matrix, 1e-200 * y[1]).verdict[0] == "reliable"


@pytest.mark.parametrize("seed", range(2))
def test_faint_lines_in_heavy_noise_get_an_estimate_and_the_noise_is_named(seed):
    random, lines = np.random.default_rng(seed), np.zeros((64, 64))
    for ends in random.uniform(0, 63, (6, 2, 2)):
        lines[*np.linspace(*ends, 200).round().astype(int).T] = 1
    lines = scipy.ndimage.gaussian_filter(lines, 0.7)
    psf = scipy.ndimage.gaussian_filter(np.pad([[1.0]], 4), 1.2)
    z = scipy.ndimage.convolve(lines, psf)
    result = judge(None, z + 2 * z.std() * random.standard_normal(z.shape), None, psf=psf)
    real = np.degrees(np.arccos(sensors.correlation(result.images, lines)))
    assert 0.7 < result.detail_error[0] / real < 1.8
    assert "noise exceeds" in result.notes[0]
    assert not any(hint in result.notes[0] for hint in ("order of", "increasing=", "pixels="))


@pytest.mark.parametrize("grey", [0.5, 0.8, 1.0])
def test_a_flat_grey_border_is_no_dark_surround(grey):
    scene, psf = np.pad(PICTURES[0], 12, constant_values=grey), shake(11, seed=1)
    y = scipy.ndimage.convolve(scene, psf, mode="nearest")
    y = y + 0.002 * np.random.default_rng(0).standard_normal(y.shape)
    result = judge(None, y, None, psf=psf, orientation="stored")
    assert result.verdict[0] == "reliable"
    assert not any(hint in result.notes[0] for hint in ("increasing=", "pixels="))
    assert result.values.mean() == pytest.approx(scene.mean(), abs=0.02)


@pytest.mark.parametrize("link", ["auto", "linear"])
def test_readings_that_are_nearly_all_zero_are_not_reliable(link):
    """A dead zone and a straight link explain them equally, and give different pictures."""
    matrix = sensors.matrix("hadamard", 1024, 32)
    z = matrix @ X
    y = np.where(np.abs(z) > np.quantile(np.abs(z), 0.98), z, 0)
    result = judge(matrix, y, link=link)
    assert sensors.correlation(result.images, X) < np.cos(np.radians(20))
    assert result.verdict[0] != "reliable"
