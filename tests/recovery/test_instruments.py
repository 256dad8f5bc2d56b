"""Operators as people have them, and the physics that they know."""

import numpy as np
import pylops
import pytest
import scipy.linalg
import scipy.ndimage
import scipy.signal
import scipy.sparse
import scipy.sparse.linalg
import torch

from benchmarks import sensors
from benchmarks.sensors import correlation
from simdm_exp import recover, recover_with_diagnostics
from simdm_exp.data.folders import DEMO
from simdm_exp.errors import UserError
from simdm_exp.priors.compact import CompactPrior
from simdm_exp.sensing.instruments.hadamard import sequency_order
from tests.support import load_images

PICTURES = sensors.grey_pictures(None, 32, 4)
X = PICTURES[0]
RADON = sensors.matrix("radon", 384, 32)
HADAMARD, COARSE = scipy.linalg.hadamard(1024), sequency_order(32, 32)[:400]
QUICK = {"shape": (32, 32), "pixels": "unit", "method": {"nfe": 6}}
PATTERNS = {"patterns": "hadamard", "shape": (32, 32), "method": {"nfe": 6}}


def noisy(z, level=0.005):
    return z + level * z.std() * np.random.default_rng(0).standard_normal(z.shape)


def test_every_form_of_a_matrix_gives_the_same_picture():
    y = noisy(RADON @ X.ravel())
    expected = recover(RADON, y, **QUICK)
    assert correlation(expected, X) > 0.9
    forms = [
        RADON.toarray(),
        scipy.sparse.csc_matrix(1e-30 * RADON),
        torch.tensor(RADON.toarray()).to_sparse(),
        scipy.sparse.linalg.aslinearoperator(RADON),
        pylops.MatrixMult(RADON),
    ]
    for form in forms:
        np.testing.assert_allclose(recover(form, y.reshape(12, 32), **QUICK), expected, atol=0.01)
    by_columns = RADON[:, np.arange(1024).reshape(32, 32).T.ravel()]
    np.testing.assert_allclose(
        recover(by_columns, y, column_major=True, **QUICK), expected, atol=0.01
    )


@pytest.mark.parametrize("name", ["inpainting", "blur", "single pixel", "tomography"])
def test_deepinvs_physics(name):
    import deepinv.physics as physics

    operator = {
        "inpainting": lambda: physics.Inpainting((1, 32, 32), 0.5),
        "blur": lambda: physics.Downsampling((1, 32, 32), "bicubic", 2),
        "single pixel": lambda: physics.SinglePixelCamera(300, (1, 32, 32)),
        "tomography": lambda: physics.Tomography(8, 32, normalize=False),
    }[name]()
    y = operator.A(torch.tensor(X).float()[None, None])
    assert correlation(recover(operator, y, **QUICK).numpy(), X) > 0.82
    with pytest.raises(UserError, match=r"^[^\n]*$"):
        recover(operator, y, **QUICK | {"shape": (48, 40)})


def test_a_large_operator_is_only_ever_multiplied():
    """Its products are far fewer than its rows."""
    x, calls = sensors.grey_pictures(None, 128, 1)[0], []
    mask = sensors.matrix("mask", 8192, 128)

    def counted(matrix):
        return lambda vector: calls.append(1) or matrix @ vector

    operator = scipy.sparse.linalg.LinearOperator(mask.shape, counted(mask), counted(mask.T))
    picture = recover(operator, noisy(mask @ x.ravel()), **QUICK | {"shape": x.shape})
    assert correlation(picture, x) > 0.97
    assert len(calls) < 4096


@pytest.mark.parametrize("kind", ["mask", "stratified", "blocks", "balanced"])
def test_structure_that_looks_random_is_noticed(kind):
    random = np.random.default_rng(0)
    cells = [random.random((100, side, side)) < 0.5 for side in (8, 16, 32, 32)]
    matrix = {
        "mask": lambda: sensors.matrix("mask", 400, 32).toarray(),
        "stratified": lambda: np.concatenate(
            [c.repeat(32 // len(c[0]), 1).repeat(32 // len(c[0]), 2) for c in cells]
        ),
        "blocks": lambda: scipy.linalg.block_diag(*random.standard_normal((8, 50, 128))),
        "balanced": lambda: random.permuted(np.tile([1, -1], (400, 512)), axis=1),
    }[kind]().reshape(400, -1)
    result = recover_with_diagnostics(matrix, noisy(matrix @ X.ravel()), **QUICK)
    assert result.method[0].startswith("SIM-PnP")
    assert correlation(result.images, X) > 0.82
    assert ("cannot see the picture's mean" in result.notes[0]) or kind != "balanced"


def test_hadamard_orders(tmp_path):
    y = noisy(HADAMARD[COARSE] @ X.ravel(), 0.001)
    expected = recover(y=y, order="sequency", **PATTERNS)
    assert sensors.psnr(expected, X) > 22
    np.savetxt(tmp_path / "from 1.csv", COARSE + 1, "%d")
    for order in (COARSE, str(tmp_path / "from 1.csv"), sequency_order(32, 32) + 1):
        np.testing.assert_array_equal(recover(y=y, order=order, **PATTERNS), expected)
    for first in (0, 1):  # with no all-on pattern, only the readings tell how the rows are counted
        assert correlation(recover(y=y[1:], order=COARSE[1:] + first, **PATTERNS), X) > 0.95
    assert correlation(recover(y=noisy(HADAMARD @ X.ravel()), **PATTERNS), X) > 0.99


@pytest.mark.parametrize("pairs", ["alternating", "halves"])
def test_pairs_remove_drifting_room_light(pairs):
    shown = np.stack([1 + HADAMARD[COARSE], 1 - HADAMARD[COARSE]], axis=1) / 2
    y = shown @ X.ravel() + 300 * np.sin(np.arange(400) / 9)[:, None]
    shown, y = (shown, y) if pairs == "alternating" else (shown.swapaxes(0, 1), y.T)
    first = (1 + HADAMARD[COARSE]) / 2
    pictures = [
        recover(y=y.ravel(), order="sequency", pairs=pairs, **PATTERNS),
        *(recover(a, y.ravel(), pairs=pairs, **QUICK) for a in (shown.reshape(800, -1), first)),
    ]
    assert min(sensors.psnr(picture, X) for picture in pictures) > 22


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"order": [*COARSE[:-1], 0]}, "repeats row 0"),
        ({"order": [*COARSE[:-1], 1024]}, "out of range"),
        ({"order": [*COARSE[:-1], -3]}, "out of range"),
        ({"order": COARSE + 0.5}, "whole row numbers"),
        ({"order": COARSE[:300]}, "y has 400 readings"),
        ({"order": "zigzag"}, "no file zigzag"),
        ({"shape": (24, 32)}, "powers of two"),
        ({"shape": None}, "shape is required"),
    ],
)
def test_bad_patterns_get_one_line(changes, cause):
    with pytest.raises(UserError, match=rf"^[^\n]*{cause}[^\n]*$"):
        recover(y=np.arange(400.0), **PATTERNS | changes)


@pytest.mark.parametrize("channels", [1, 3])
def test_a_point_spread_function(channels):
    scene = np.pad(
        (load_images(DEMO, (channels, 16, 16))[2].numpy() + 1) / 2, ((0, 0), (4, 4), (4, 4))
    )
    psf = np.pad(np.random.default_rng(0).random((16, 16)) < 0.1, 4) * 900.0
    y = np.stack([scipy.signal.convolve2d(x, psf)[12:36, 12:36] for x in scene], -1).squeeze()
    options = {"method": {"nfe": 6}, "shape": (channels, 24, 24) if channels == 3 else None}
    twice = [(part + 100).repeat(2, 0).repeat(2, 1) for part in (noisy(y, 0.001), psf)]
    for pictures in (
        recover(y=noisy(y, 0.001), psf=psf, **options),
        recover(y=twice[0], psf=twice[1], bin=2, dark="auto", **options),
    ):
        assert pictures.shape == (1, channels, 24, 24)
        assert sensors.psnr(pictures, scene / scene.max() * 0.96) > 25


@pytest.mark.parametrize(
    ("psf", "cause"),
    [
        (np.zeros((5, 5)), "zero everywhere"),
        (np.full((5, 5), np.nan), "NaN"),
        (np.ones(9), "image"),
    ],
)
def test_a_bad_psf_gets_one_line(psf, cause):
    with pytest.raises(UserError, match=cause):
        recover(y=X, psf=psf)


@pytest.mark.parametrize("picture", [X, PICTURES[2]])
def test_dark_fixes_the_zero(picture):
    """Through a blur, a pedestal and a brighter scene give the same readings."""
    blur, x = sensors.matrix("blur", 400, 32), 0.5 + 0.46 * picture / picture.max()
    y, frame = noisy(blur @ x.ravel()), 70 + np.random.default_rng(1).random(400)
    unknown = recover_with_diagnostics(blur, y + 70, **QUICK)
    assert "brightness is a guess" in unknown.notes[0]
    assert unknown.images.min() < 0.1
    for known in (
        recover(blur, y + 70, dark=70, **QUICK),
        recover(blur, y + frame, dark=frame, **QUICK),
    ):
        assert sensors.psnr(known, x) > 27


def test_a_black_background_comes_out_black():
    x = sensors.phantom(32, 0)
    picture = recover(RADON, noisy(RADON @ x.ravel()) + 5, dark="auto", **QUICK)[0, 0]
    assert picture[x == 0].mean() < 0.03
    assert correlation(picture, x) > 0.97


def test_one_sensor_keeps_relative_brightness_and_otherwise_the_batch_does_not_matter():
    scenes = PICTURES[:3] * np.array([1, 0.5, 0.25])[:, None, None]
    y = np.sqrt(noisy(scenes.reshape(3, -1) @ RADON.T + 0.1, 0.001))
    together = recover(RADON, y, same_sensor=True, batch_size=1, **QUICK)
    np.testing.assert_allclose(
        together.mean((1, 2, 3)) / together[0].mean(), scenes.mean((1, 2)) / X.mean(), atol=0.06
    )
    apart = recover(RADON, y, batch_size=3, **QUICK)
    np.testing.assert_array_equal(apart[2:], recover(RADON, y[2], **QUICK))


def test_a_grey_picture_through_a_prior_that_knows_only_colour():
    class ColourOnly(CompactPrior):
        def check_shape(self, shape):
            if shape[0] != 3:
                raise UserError("Colour only.")

        def _predict(self, x, s, labels):
            self.check_shape(x.shape[1:])
            return super()._predict(x, s, labels)

    y = noisy(RADON @ X.ravel())
    found, usual = recover(RADON, y, model=ColourOnly(), **QUICK), recover(RADON, y, **QUICK)
    assert sensors.fitted_psnr(found, X) > sensors.fitted_psnr(usual, X) - 0.7


def test_zero_one_patterns_with_a_dark_level_whichever_way_y_runs():
    light = noisy((1 + HADAMARD[COARSE]) / 2 @ X.ravel(), 0.001)
    for y, options in [
        (10 + light, {"dark": 10}),
        (10 + light, {"dark": "auto"}),
        (500 - light, {"dark": 500, "increasing": False}),
    ]:
        assert sensors.psnr(recover(y=y, order="sequency", **options, **PATTERNS), X) > 22


def test_short_vectors_that_add_up_to_a_whole_set_stay_apart():
    y = PICTURES.reshape(4, -1) @ HADAMARD[COARSE[:256]].T
    pictures = recover(y=y, order="sequency", **PATTERNS)
    assert min(map(correlation, pictures, PICTURES)) > 0.85
    assert len(pictures) == 4


def test_pairs_in_two_columns():
    first = (1 + HADAMARD[COARSE]) / 2
    y = np.stack([first @ X.ravel(), (1 - first) @ X.ravel()], axis=1)
    for pictures in (
        recover(first, y, pairs="alternating", **QUICK),
        recover(y=y, order="sequency", pairs="alternating", **PATTERNS),
    ):
        assert sensors.psnr(pictures, X) > 22


@pytest.mark.parametrize("mode", ["constant", "reflect", "full"])
def test_a_small_blur_whatever_lies_beyond_the_frame(mode):
    x, kernel = PICTURES[1], np.outer(*[[1, 4, 6, 4, 1]] * 2)
    full = mode == "full"
    y = scipy.signal.convolve2d(x, kernel) if full else scipy.ndimage.convolve(x, kernel, mode=mode)
    result = recover_with_diagnostics(y=y if full else noisy(y), psf=kernel, **QUICK)
    assert correlation(result.images, x) > 0.97
    assert result.verdict[0] == "reliable"
    assert "Add" not in result.notes[0].title()
