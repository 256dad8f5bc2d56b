"""What is made of a counter's codes, a PSF's frames, mirrors, darks and idle options, unsolved."""

import numpy as np
import pytest
import torch
from scipy.ndimage import gaussian_filter

import simdm_exp
from simdm_exp.errors import UserError
from simdm_exp.recovery.jobs.request import Request

RNG = np.random.default_rng(0)
SCENE = 0.2 + 20 * np.abs(gaussian_filter(RNG.normal(size=(32, 128)), 3))
BINARY = (RNG.poisson(SCENE / 3, (24, 32, 128)) > 0).astype("u1")
COUNTS = RNG.poisson(SCENE, (8, 32, 128)).astype("u4")
PSF = gaussian_filter(np.pad([[1.0]], 6), 1.2)
BLURRED = gaussian_filter(RNG.random((24, 24)), 1.2)


def opened(matrix, y, shape=None, **options):
    return Request(matrix, y, shape, options | {"device": "cpu"}).open()


def photons(y, **options):
    return opened("identity", y, link="photons", **options).observation


def assert_same_but(found, expected, missing):
    wanted = expected.y.masked_fill(torch.from_numpy(missing).flatten(), torch.nan)
    torch.testing.assert_close(found.y, wanted, equal_nan=True)
    assert found.detector.pooled.counter.is_binary == expected.detector.pooled.counter.is_binary


@pytest.mark.parametrize("one", [1, 255])
@pytest.mark.parametrize("stamp", [2 * (np.arange(24) == 3), np.arange(24)])
def test_binary_frames_are_known_by_their_bulk(one, stamp):
    frames, missing = one * BINARY, np.zeros((32, 128), bool)
    frames[:, 0, 0], missing[0, 0] = stamp, True
    assert_same_but(photons(frames), photons(BINARY), missing)


@pytest.mark.parametrize("rate", [0.003, 0.02, 0.1, 0.5])
def test_dim_counts_are_not_taken_for_binary_frames(rate):
    assert (
        not photons(np.random.default_rng(1).poisson(rate * SCENE, (24, 32, 128))).y.isnan().any()
    )


@pytest.mark.parametrize("code", [2**16 - 1, 2**32 - 1])
def test_the_code_for_a_gap_between_modules_is_no_count(code):
    frames, missing = COUNTS.copy(), np.zeros((32, 128), bool)
    frames[:, 15:17], missing[15:17] = code, True
    assert_same_but(photons(frames), photons(COUNTS), missing)


@pytest.mark.parametrize("order", ["big", "little"])
def test_packed_bits_are_named_and_unpacked(order):
    packed = np.packbits(BINARY, -1, bitorder=order)
    with pytest.raises(UserError, match="Add packed=big"):
        photons(packed)
    torch.testing.assert_close(photons(packed, packed=order).y, photons(BINARY).y)
    bright = RNG.poisson(np.linspace(0, 215, 128), (4, 32, 128)).clip(0, 255).astype("u1")
    assert photons(bright).shape == (1, 32, 128)


@pytest.mark.parametrize("cut", [np.round, np.floor])
def test_counts_that_were_stretched_are_counts_again(cut):
    stretched = cut(COUNTS[0] * 254.0 / COUNTS[0].max()).astype("u1")
    torch.testing.assert_close(photons(stretched).y, photons(COUNTS[0]).y)


def test_a_plane_of_a_psf_must_be_chosen():
    planes = np.stack([gaussian_filter(PSF, 2), PSF, gaussian_filter(PSF, 1)])
    with pytest.raises(UserError, match="Choose one with plane="):
        opened(None, BLURRED, psf=planes)
    chosen, alone = opened(None, BLURRED, psf=planes, plane=2), opened(None, BLURRED, psf=PSF)
    x = torch.rand(1, alone.observation.source.n)
    torch.testing.assert_close(chosen.observation.source(x), alone.observation.source(x))


def test_each_band_has_its_own_psf():
    psfs, options = np.stack([PSF, gaussian_filter(PSF, 1)]), {"link": "linear", "boundary": "dark"}
    y = np.stack([BLURRED, gaussian_filter(BLURRED.T, 1)])
    options["method"] = {"name": "sim_pnp", "nfe": 4, "faults": False}
    both, second = (simdm_exp.recover(y=y[i], psf=psfs[i], **options) for i in (slice(2), 1))
    np.testing.assert_allclose(both[1:], second, atol=1e-5)


@pytest.mark.parametrize(("psf", "pedestal"), [(PSF, 0.01), (gaussian_filter(PSF, 3), 0)])
def test_with_dark_auto_a_small_psf_loses_its_pedestal_and_not_its_tail(psf, pedestal):
    found = opened(None, BLURRED, psf=psf + pedestal, dark="auto", boundary="dark").observation
    expected = opened(None, BLURRED, psf=psf, boundary="dark").observation
    x = torch.rand(1, 24 * 24)
    torch.testing.assert_close(found.source(x), expected.source(x), rtol=2e-3, atol=0)


@pytest.mark.parametrize("form", [{"matrix": "identity"}, {"psf": PSF}, {"matrix": np.eye(576)}])
def test_a_spike_in_one_dark_frame_is_left_out(form):
    darks, form = RNG.normal(100, 1, (10, 24, 24)), {"matrix": None} | form
    darks[3, 5, 5] = 60_000
    found = opened(y=100 + 1000 * BLURRED, shape=(24, 24), dark=darks, **form).observation
    assert np.abs(found.y.numpy() - 1000 * BLURRED.ravel()).max() < 1.5


@pytest.mark.parametrize("column_major", [False, True])
def test_squares_of_mirrors_are_hinted_at_and_binned(column_major, caplog):
    patterns, x = RNG.integers(0, 2, (40, 16, 17)), torch.rand(1, 16 * 17)
    mirrors = np.pad(patterns.repeat(2, 1).repeat(2, 2), [(0, 0), (1, 2), (7, 3)])
    y = RNG.normal(size=40)
    with caplog.at_level("INFO", "simdm_exp"):
        opened(patterns, y)
        assert "bin=" not in caplog.text
        opened(mirrors, y, column_major=column_major)
    assert "add bin=2" in caplog.text
    found = opened(mirrors, y, bin=2, column_major=column_major).observation
    expected = opened(4 * patterns, y).observation
    torch.testing.assert_close(found.physical(x) * found.unit, expected.physical(x) * expected.unit)


def test_a_matrix_with_more_rows_than_readings_names_the_option_that_takes_the_first():
    matrix, y, x = RNG.normal(size=(60, 256)), RNG.normal(size=50), torch.rand(1, 256)
    with pytest.raises(UserError, match="add rows=:50"):
        opened(matrix, y, (16, 16))
    found, expected = opened(matrix, y, (16, 16), rows=":50"), opened(matrix[:50], y, (16, 16))
    torch.testing.assert_close(found.observation.source(x), expected.observation.source(x))


def test_stacked_physics_of_deepinv():
    from deepinv.physics import Downsampling, Inpainting, stack

    both = stack(Inpainting((1, 16, 16), 0.5), Downsampling((1, 16, 16), "bilinear", factor=2))
    x = torch.rand(1, 1, 16, 16)
    found = opened(both, both.A(x), (16, 16)).observation
    assert found.y.shape == (1, 256 + 64)
    torch.testing.assert_close(found.source(x.flatten(1)) * found.unit, found.y.float())


SCAN = {"matrix": None, "y": 1 + RNG.random((12, 32)), "angles": "0:180", "flat": 3}
MATRIX = {"matrix": RNG.normal(size=(20, 256)), "y": RNG.normal(size=20), "shape": (16, 16)}


@pytest.mark.parametrize(
    ("form", "option"),
    [
        (SCAN, {"increasing": False}),
        (SCAN, {"pixels": "signed"}),
        (SCAN, {"column_major": True}),
        (SCAN, {"tile": 100}),
        (SCAN, {"pairs": "halves"}),
        (SCAN, {"dark_key": "dark"}),
        (MATRIX, {"psf_key": "psf"}),
        (MATRIX, {"label": 1}),
        (MATRIX, {"plane": 1}),
    ],
)
def test_an_option_that_would_be_ignored_is_refused(form, option):
    with pytest.raises(UserError, match=f"{next(iter(option))}="):
        opened(**form, **option)
