"""A missing reading costs that reading alone."""

import numpy as np
import openpyxl
import pytest
import scipy.linalg
import scipy.signal

from benchmarks import sensors
from benchmarks.sensors import correlation
from simdm_exp import recover, recover_with_diagnostics
from simdm_exp.errors import UserError
from simdm_exp.recovery.figures import Gallery
from simdm_exp.recovery.inputs import load_numbers, load_readings
from simdm_exp.recovery.options import Options
from simdm_exp.sensing.instruments.hadamard import sequency_order

PICTURES = sensors.grey_pictures(None, 16, 3)
X = PICTURES.reshape(3, -1)
RANDOM = np.random.default_rng(0)
A = RANDOM.standard_normal((220, 256))
HADAMARD = scipy.linalg.hadamard(256)[sequency_order(16, 16)[:200]]
QUICK = {"shape": (16, 16), "method": {"nfe": 6}}
PATTERNS = QUICK | {"patterns": "hadamard", "order": "sequency"}


def without(y, *places, mark=np.nan):
    y = np.array(y, float)
    for place in places:
        y[place] = mark
    return y


def test_every_mark_becomes_nan():
    y, expected = np.arange(10.0), without(np.arange(10), 3)
    forms = [
        (without(y, 3, mark=-np.inf), None),
        (np.ma.masked_equal(y.astype(int), 3), None),
        ([np.ma.masked_equal(y, 3)], None),
        (y.astype(np.uint8), 3),
        (without(y, 3, mark=9.9e37).astype(np.float32), (-1, 9.9e37)),
    ]
    for form, missing in forms:
        options = Options(missing=missing)
        np.testing.assert_array_equal(load_readings(form, 10, options)[0], expected)
        np.testing.assert_array_equal(load_numbers(form, "y", options).ravel(), expected)


@pytest.mark.parametrize("row", [0, 7, 19])
def test_an_error_cell_keeps_its_row(tmp_path, row):
    book, y = openpyxl.Workbook(), RANDOM.normal(size=20).round(4)
    for cell in ["reading", *y[:row], "#N/A", *y[row + 1 :]]:
        book.active.append([cell])
    book.save(tmp_path / "y.xlsx")
    table = load_numbers(tmp_path / "y.xlsx", "y", Options())
    np.testing.assert_array_equal(table.ravel(), without(y, row))


def test_vectors_with_different_gaps_and_one_with_nothing(caplog):
    whole = np.tanh((2 * X - 1) @ A.T / 9)
    y = without(whole, (0, slice(20)), 1, (2, 100))
    result = recover_with_diagnostics(A, y, **QUICK)
    assert "241 of 660 readings are missing" in caplog.text
    for values in (result.y, result.z):
        np.testing.assert_array_equal(np.isnan(values), np.isnan(y))
    assert not result.held_out[np.isnan(y)].any()
    alone = recover(A[20:], whole[0, 20:], **QUICK)
    np.testing.assert_allclose(result.images[:1], alone, atol=0.02)
    assert correlation(result.images[2], PICTURES[2]) > 0.9
    assert result.verdict[1] == "not to be trusted"
    assert result.notes[1] == "Its readings are missing: fewer than 8 are present."
    assert (
        len(Gallery().add(result).links().axes) == len(Gallery().add(result).report().subfigs) == 3
    )


def test_nothing_but_the_mark_is_refused():
    with pytest.raises(UserError, match="220 of y's 220 readings are missing"):
        recover(A, np.zeros(220), missing=0, **QUICK)


def test_a_method_that_cannot_judge_itself():
    y, options = A @ (2 * X[0] - 1), QUICK | {"method": {"name": "sim_dms", "nfe": 3}}
    result = recover_with_diagnostics(A, without(y, slice(20)), **options)
    np.testing.assert_allclose(result.images, recover(A[20:], y[20:], **options), atol=0.02)


def test_an_even_link():
    matrix = RANDOM.standard_normal((600, 256)) + 1j * RANDOM.standard_normal((600, 256))
    y = without(abs(matrix @ (2 * X[0] - 1)), slice(0, None, 9))
    assert abs(correlation(recover(matrix, y, **QUICK), PICTURES[0])) > 0.95


def test_blind_rows_beside_gaps():
    matrix = without(HADAMARD, 30, 90, mark=0)
    y = without(without(HADAMARD @ X[0], 90, mark=50), 30, 70)
    assert correlation(recover(matrix, y, pixels="unit", **QUICK), PICTURES[0]) > 0.95


def test_the_mark_is_found_before_dark_and_pairs():
    dark = RANDOM.uniform(5, 6, 400)
    light = np.stack([(1 + sign * HADAMARD) @ X[0] for sign in (1, -1)], 1).ravel()
    y = without(light + dark, 101, mark=9999)
    options = {"pairs": "alternating", "dark": without(dark, 300), "missing": 9999}
    result = recover_with_diagnostics(y=y, **PATTERNS, **options)
    assert np.flatnonzero(np.isnan(result.y)).tolist() == [50, 150]
    assert correlation(result.images, PICTURES[0]) > 0.95


def test_one_sensor_whose_vectors_have_no_reading_in_common():
    y = (X[:2] * [[1], [0.5]]) @ HADAMARD.T
    y = without(y, (0, slice(101, None, 2)), (1, slice(100, None, 2)))
    images = recover(y=y, same_sensor=True, dark=0, **PATTERNS)
    assert min(map(correlation, images, PICTURES)) > 0.93
    assert images[1].mean() / images[0].mean() == pytest.approx(X[1].mean() / X[0].mean() / 2, 0.1)


@pytest.mark.parametrize("side", [1, 2])
def test_dead_pixels_under_a_blur(caplog, side):
    psf = np.outer(*[np.hanning(4 * side + 1)] * 2)
    scene = np.kron(PICTURES[0].reshape(16, 16), np.ones((side, side)))
    y = scipy.signal.convolve2d(scene, psf, "same")
    options = {"psf": psf, "bin": side, "method": {"nfe": 6}}
    marked = recover(y=without(y, (5, 5), (9, 2), mark=-1), missing=-1, **options)
    assert f"2 of {y.size} " in caplog.text
    assert correlation(marked, recover(y=y, **options)) > 0.98
