"""`link=auto` finds a bend behind every kind of pattern, and leaves a straight sensor straight."""

import math
from functools import cache

import numpy as np
import pytest
import scipy.sparse
import torch

from benchmarks import bends, hardware_data, sensors
from simdm_exp import recover_with_diagnostics
from simdm_exp.methods.ours.pnp import covariance
from simdm_exp.methods.ours.pnp.model import GaussianProcess
from simdm_exp.methods.ours.sensor import constants
from simdm_exp.methods.ours.sensor._prior_likelihood import PriorLikelihood, is_transform
from simdm_exp.methods.ours.sensor._prior_link import distinct_readings, point_masses
from simdm_exp.sensing.instruments.hadamard import hadamard_transform
from simdm_exp.sensing.instruments.sparse import SparseOperator
from tests.support import CPU, GaussianPrior

SIDE, M = 32, 512
X = sensors.grey_pictures(None, SIDE, 4)[2]
COARSE = sensors.matrix("hadamard", M, SIDE)
VIGNETTE = 1 - 0.15 * np.hypot(*np.indices((SIDE, SIDE)) / 16 - 1).ravel() ** 2
ARCSINH = "arcsinh(1.5 z)"
MOST_LOSS = {"straight": 0.5, ARCSINH: 3.0, "exp(z / 8)": 3.0}  # in dB


def matrix_of(name):
    if name == "speckle":
        return sensors.matrix(name, M, SIDE)
    if name == "vignetted":
        return COARSE * VIGNETTE
    rows = bends.rows_in("coarse first" if name == "0/1" else name, SIDE, M)
    signed = hadamard_transform(torch.eye(SIDE**2)[rows]).numpy()
    return 1.0 * (signed > 0) if name == "0/1" else signed


@cache
def recovered(operator, link, option="auto"):
    z = (matrix := matrix_of(operator)) @ X.ravel()
    z -= np.median(z)
    z = 1.96 * z / np.quantile(np.abs(z), 0.95) + np.random.default_rng(0).normal(0, 0.02, M)
    method = {"name": "sim_pnp", "nfe": 8, "faults": operator == "coarse first"}  # for speed
    options = {"pixels": "unit", "link": option, "method": method}
    return recover_with_diagnostics(matrix, bends.LINKS[link](z), X.shape, **options)


def loss(operator, link, option="auto"):
    best, found = recovered(operator, "straight", "linear"), recovered(operator, link, option)
    return sensors.fitted_psnr(best.images, X) - sensors.fitted_psnr(found.images, X)


@pytest.mark.parametrize("link", MOST_LOSS)
@pytest.mark.parametrize("operator", ["coarse first", "variable density", "0/1", "speckle"])
def test_an_unknown_link_costs_little(operator, link, request):
    assert recovered(operator, link).sensor[0]["link"] == ("bent" if link != "straight" else link)
    if (operator, link) == ("coarse first", "exp(z / 8)"):
        reason = "one coefficient is four times the next, and no reading fixes the curve between"
        request.applymarker(pytest.mark.xfail(strict=True, reason=reason))
    assert loss(operator, link) < MOST_LOSS[link]


def test_a_bend_is_found_behind_patterns_that_are_not_quite_orthogonal():
    assert recovered("vignetted", ARCSINH).sensor[0]["link"] == "bent"
    assert loss("vignetted", ARCSINH) < MOST_LOSS[ARCSINH]


def test_a_link_that_is_said_to_bend_is_learned_as_well():
    assert loss("coarse first", ARCSINH, "monotone") < MOST_LOSS[ARCSINH]


def test_a_rejected_curve_that_would_change_the_picture_lowers_the_verdict(monkeypatch):
    assert recovered("coarse first", ARCSINH, "linear").verdict[0] == "reliable"
    monkeypatch.setattr(constants, "CHANCE_NATS", math.inf)
    missed = recovered.__wrapped__("coarse first", ARCSINH)
    assert missed.sensor[0]["link"] == "straight"
    assert missed.verdict[0] != "reliable"


@pytest.mark.parametrize("capture", ["dim", "coarse"])
def test_a_real_light_sensor_is_left_straight(reference, capture):
    matrix, y, options, score, _ = hardware_data.hand(reference("data/instruments"), capture)
    auto, linear = (
        recover_with_diagnostics(matrix, y, link=link, method={"nfe": 4}, **options)
        for link in ("auto", "linear")
    )
    assert auto.sensor[0]["link"] == "straight"
    assert score(auto.images) == pytest.approx(score(linear.images), abs=1e-3)


def model_of(matrix):
    return GaussianProcess(SparseOperator(scipy.sparse.csr_array(matrix), CPU), (1, SIDE, SIDE))


TRANSFORMS = {
    "signed": COARSE,
    "0/1": 1.0 * (COARSE > 0),
    "uneven rows": COARSE * np.linspace(1, 5, M)[:, None],
    "vignetted": COARSE * VIGNETTE,
}


@pytest.mark.parametrize("tabulated", [0, M])
@pytest.mark.parametrize("matrix", TRANSFORMS.values(), ids=TRANSFORMS)
def test_a_transform_is_inverted_on_the_readings_that_are_used(matrix, tabulated, monkeypatch):
    monkeypatch.setattr(covariance, "MOST_TABULATED_ROWS", tabulated)
    model = model_of(matrix := matrix / np.abs(matrix).max())
    assert is_transform(model)
    used, t = np.arange(M) % 50 != 7, matrix @ X.ravel()
    found = PriorLikelihood(model, None, torch.tensor(used)).least_norm(torch.tensor(t)[None])
    np.testing.assert_allclose(found.flatten(), np.linalg.pinv(matrix[used]) @ t[used], atol=5e-3)


def test_other_patterns_and_masks_are_not_judged_by_the_prior():
    others = [sensors.matrix(kind, M, SIDE) for kind in ("gaussian", "blur", "radon", "mask")]
    scrambled = COARSE[:, np.random.default_rng(0).permutation(SIDE**2)]
    for matrix in (*others, scrambled, np.r_[COARSE, COARSE[5:25]]):
        assert not is_transform(model_of(matrix))


@pytest.mark.parametrize("noise", [0.0, 0.4])
def test_the_density_under_a_gaussian_prior_is_the_closed_form_one(noise):
    """z and -z are averaged, which cancels the term that is linear in the one draw of noise."""
    z = 0.5 * torch.randn(M, generator=torch.Generator().manual_seed(0))
    z[0] = 0
    likelihood = PriorLikelihood(model_of(COARSE), GaussianPrior(0.5), torch.ones(M, dtype=bool))
    seen = likelihood.least_norm(np.linalg.norm(COARSE[1]) * torch.stack([z, -z, 0 * z]))
    up, down, zero = likelihood.log_density(seen, torch.full((3,), noise))
    exact = -z.square().sum() / (2 * (0.5**2 + noise**2))
    assert float((up + down) / 2 - zero) == pytest.approx(float(exact), rel=0.03)


def test_a_dead_zone_is_a_point_mass_and_the_peak_of_a_quantiser_is_not():
    z = torch.randn(1000, generator=torch.Generator().manual_seed(0))
    assert torch.equal(point_masses(z * (z.abs() > 0.5)), z.abs() <= 0.5)
    assert not point_masses(z.round()).any()


def test_rare_values_count_for_little_among_the_distinct_readings():
    assert distinct_readings(torch.arange(6).repeat(10)) == pytest.approx(6)
    assert distinct_readings(torch.cat([torch.zeros(1000), torch.arange(20)])) < 1.2
