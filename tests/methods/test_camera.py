"""A kernel's orientation and the scene's boundary follow from held-out readings."""

import numpy as np
import pytest
import scipy.ndimage
import torch

from benchmarks import sensors
from benchmarks.photographs import shake
from simdm_exp.methods.ours.sensor import kernel
from simdm_exp.methods.ours.sensor.camera_trial import choose_camera
from simdm_exp.sensing.instruments.convolution import Convolution
from tests.support import CPU

X = 0.2 + 0.8 * sensors.grey_pictures(None, 64, 1)[0]
SHAKE = shake(11, seed=1)
MODES = {"dark": "constant", "open": "reflect", "wrap": "wrap"}


def chosen(psf, true=SHAKE, boundary="open", reorient=True):
    y = scipy.ndimage.convolve(X, true, mode=MODES[boundary])
    y = y + 0.003 * np.random.default_rng(0).standard_normal(y.shape)
    return choose_camera(torch.tensor(psf.copy())[None], torch.tensor(y)[None], None, reorient)


@pytest.mark.parametrize("boundary", MODES)
def test_the_boundary_is_the_one_that_made_the_readings(boundary):
    camera, _ = chosen(np.pad(SHAKE, 20), boundary=boundary, reorient=False)
    assert camera.boundary == boundary


@pytest.mark.parametrize(
    ("stored", "found"),
    [
        (SHAKE, set()),
        (SHAKE[::-1, ::-1], {"turned"}),
        (np.fft.ifftshift(np.pad(SHAKE, (27, 26))), {"centred_on"}),
    ],
    ids=["as it is", "turned", "on its corner"],
)
def test_a_kernel_is_put_right_however_it_was_stored(stored, found):
    camera, findings = chosen(stored)
    assert findings.keys() == found
    torch.testing.assert_close(camera.psf, kernel.support(torch.tensor(SHAKE)[None]))


def test_a_symmetric_kernel_has_no_turned_variant():
    assert kernel.turned(torch.ones(1, 4, 5)) is None


def test_a_wrapping_convolution_is_scipys():
    operator = Convolution(torch.tensor(SHAKE)[None], (1, 64, 64), (64, 64), CPU, wraps=True)
    found = operator(torch.tensor(X).float()[None]).view(64, 64)
    np.testing.assert_allclose(found, scipy.ndimage.convolve(X, SHAKE, mode="wrap"), atol=1e-5)


def test_a_shrunk_kernel_keeps_its_weight_and_its_centre():
    small = kernel.shrunk(torch.tensor(SHAKE)[None], (2.5, 2.5))[0].numpy()
    centres = [np.array(scipy.ndimage.center_of_mass(k)) - len(k) // 2 for k in (small, SHAKE)]
    assert small.sum() == pytest.approx(1)
    np.testing.assert_allclose(2.5 * centres[0], centres[1], atol=1e-5)
