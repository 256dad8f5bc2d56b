import numpy as np
import pytest
import scipy.stats
import torch
from hypothesis import given
from hypothesis import strategies as st

from benchmarks import sensors
from simdm_exp import recover
from simdm_exp.data.folders import DEMO
from simdm_exp.errors import UserError
from simdm_exp.methods.base import Problem
from simdm_exp.methods.baselines.tv import TotalVariation
from simdm_exp.methods.ours.pnp import covariance
from simdm_exp.methods.ours.pnp._error import wiener_error
from simdm_exp.methods.ours.pnp._intervals import Intervals, intervals_of_ties
from simdm_exp.methods.ours.pnp.calibration import from_intervals
from simdm_exp.methods.ours.pnp.model import MEAN_SPREAD, GaussianProcess
from simdm_exp.methods.ours.sensor.learning import SensorLearner
from simdm_exp.methods.ours.sim_pnp import SimPnp
from simdm_exp.priors.spectrum import dct_matrix
from simdm_exp.sensing.instruments import simulated
from simdm_exp.sensing.links import Cubic, Linear, OneBit, Sine, Tanh, Uniform
from simdm_exp.sensing.measure import measure
from tests.support import CPU, GaussianPrior, load_images

GREY = load_images(DEMO, (1, 32, 32))


def instrument(name, m=400, side=32, channels=1):
    return getattr(simulated, name)(m, channels * side**2, 0, CPU, side)


def problem_for(name, link, images=GREY[:1], m=400):
    operator, seeds = instrument(name, m, images.shape[-1], images.shape[1]), range(len(images))
    y, norms = measure(images, operator, link, seeds), images.flatten(1).norm(dim=1)
    return Problem(operator, y, tuple(images.shape[1:]), seeds, link, norms)


def fitted(estimates, images=GREY[:1]):
    return sensors.fitted_psnr(estimates.numpy() / 2, images.numpy() / 2)


@given(st.sampled_from([-np.inf, -9, -1, 0.2]), st.sampled_from([0.9, 4, np.inf]), st.floats(-8, 8))
def test_a_pseudo_reading_gives_the_moments_of_the_truncated_normal(low, high, p):
    cells = Intervals(*torch.tensor([[low], [high], [1e-12]], dtype=torch.float64))
    if np.isinf([low, high]).all():
        return
    (t, variance), _ = cells.sites(*torch.tensor([[p], [1.0]], dtype=torch.float64))
    exact = scipy.stats.truncnorm(low - p, high - p, loc=p)
    assert float((p * variance + t) / (variance + 1)) == pytest.approx(exact.mean(), abs=1e-6)
    assert float(variance / (variance + 1)) == pytest.approx(exact.var(), abs=2e-4)


def test_ties_become_cells_and_recurring_extremes_reach_to_infinity():
    low, high = intervals_of_ties(torch.tensor([[0.0, 0, 0, 2, 2, 4, 4, 4]]))
    assert low[0].tolist() == [-np.inf] * 3 + [1, 1] + [3] * 3
    assert high[0].tolist() == [1] * 3 + [3, 3] + [np.inf] * 3
    distinct = torch.rand(1, 50)
    assert all(torch.equal(end, distinct) for end in intervals_of_ties(distinct))


@pytest.mark.parametrize("most_tabulated", [1536, 0], ids=["table", "iterations"])
@pytest.mark.parametrize("name", ["radon", "hadamard"])
def test_the_gaussian_stage_is_the_closed_form_posterior(name, most_tabulated, monkeypatch):
    monkeypatch.setattr(covariance, "MOST_TABULATED_ROWS", most_tabulated)
    monkeypatch.setattr(covariance, "MOST_MODES", 40)
    model = GaussianProcess(instrument(name, 128, 16), (1, 16, 16))
    basis = torch.kron(*[dct_matrix(16, CPU)] * 2).double()
    prior = basis.T @ model.covariance.variance.flatten().double().diag() @ basis
    matrix = model.operator(torch.eye(256, dtype=torch.float64)).T
    t = matrix @ load_images(DEMO, (1, 16, 16))[0].flatten().double()
    noise = (0.5 + torch.rand_like(t)) * 0.1

    def posterior(spread):
        gain = spread @ matrix.T @ (matrix @ spread @ matrix.T + noise.diag()).inverse()
        return gain @ t, spread - gain @ matrix @ spread

    found = from_intervals(model, Intervals(t[None], t[None], noise[None]), 0.0)
    mean, remaining = posterior(prior + MEAN_SPREAD**2)
    assert (found.pictures.flatten() - mean).norm() < 0.02 * mean.norm()
    unseen = wiener_error(found.fits[0]).wiener_mse * len(t) / found.fits[0].misfit
    assert unseen == pytest.approx(remaining.diagonal().mean(), rel=0.25)


@pytest.mark.parametrize("link", ["tanh", "cubic", "exp", "kinked"])
def test_the_learned_link_undoes_the_real_one(link, prior):
    model = GaussianProcess(instrument("speckle", 600), (1, 32, 32))
    y, t, _ = sensors.read(model.operator(GREY[1:2])[0].double().numpy(), link, 0)
    learned = (
        SensorLearner(model, prior)
        .without_faults(torch.tensor(y)[None])
        .calibration.intervals.centres
    )
    assert sensors.correlation(learned.numpy(), t) > 0.997 > 0.98 > sensors.correlation(y, t)


@pytest.mark.parametrize("noise", [0.03, 0.3])
def test_the_noise_level_is_learned(noise, prior):
    model = GaussianProcess(instrument("speckle", 900, 16), (1, 16, 16))
    z = model.operator(load_images(DEMO, (1, 16, 16))[:1])[0].double().numpy()
    y = torch.tensor(sensors.read(z, "linear", 0, noise).y)[None]
    cells = SensorLearner(model, prior).without_faults(y).calibration.intervals
    assert cells.noise.mean().sqrt() / cells.centres.std() == pytest.approx(noise, rel=0.25)


@pytest.mark.parametrize(
    ("name", "link", "loss"),
    [
        ("speckle", Cubic(sigma=0.02), 1.5),
        ("speckle", OneBit(), 1),
        ("radon", Tanh(sigma=0.02), 1),
        ("radon", Uniform(bits=3), 1),
        ("hadamard", Linear(sigma=0.02), 1),
        ("blur", Tanh(sigma=0.02), 2),
        ("mask", Linear(sigma=0.02), 1),
    ],
    ids=str,
)
@pytest.mark.parametrize("picture", [0, 2], ids=["astronaut", "coffee"])
def test_it_comes_close_to_being_told_the_link(name, link, loss, picture, prior, request):
    if name == "blur" and picture == 0:
        reason = "through a blur, the learned tone curve is too rough: it must be named"
        request.applymarker(pytest.mark.xfail(strict=True, reason=reason))
    problem = problem_for(name, link, image := GREY[picture : picture + 1])
    told = fitted(SimPnp(nfe=12, knows_link=True)(problem, prior), image)
    assert told > 17
    assert fitted(SimPnp(nfe=12)(problem, prior), image) > told - loss


@pytest.mark.parametrize("name", ["blur", "mask"])
def test_naming_the_link_is_as_good_as_being_told_it(name, prior):
    problem = problem_for(name, link := Tanh(sigma=0.02), image := GREY[2:3])
    told = fitted(SimPnp(nfe=12, knows_link=True)(problem, prior), image)
    named = recover(problem.operator, problem.y, (32, 32), link=link, method={"nfe": 12})
    assert fitted(2 * named, image) > told - 0.5


@pytest.mark.parametrize("name", ["radon", "blur", "hadamard"])
def test_on_linear_data_auto_is_linear(name, prior):
    problem = problem_for(name, Linear(sigma=0.02), GREY[1:3])
    auto, linear = (SimPnp(nfe=2, link=link)(problem, prior) for link in ("auto", "linear"))
    assert (auto - linear).square().mean().sqrt() < 0.01


def test_it_takes_colour_and_any_denoiser(images):
    estimates = SimPnp(nfe=6)(problem_for("radon", Tanh(), images[:1], 768), GaussianPrior(0.5))
    assert fitted(estimates, images[:1]) > 17


def test_the_units_of_y_do_not_matter(prior):
    problem = problem_for("radon", Tanh())
    other = Problem(problem.operator, 3e-9 * problem.y.double() + 5e-7, problem.shape, [0])
    torch.testing.assert_close(
        SimPnp(nfe=4)(other, prior), SimPnp(nfe=4)(problem, prior), atol=0.02, rtol=0
    )


def test_a_held_out_reading_does_not_inform_its_own_prediction(prior):
    problem, method = problem_for("mask", Linear()), SimPnp(nfe=6, knows_link=True)
    before = method.solve(problem, prior)
    problem.y[before.held_out] += 0.5
    after = method.solve(problem, prior)
    moved = (after.z - before.z)[before.held_out].mean() / (after.t - before.t)[
        before.held_out
    ].mean()
    assert abs(moved) < 0.02
    assert (after.images - before.images).mean() > 0.002


@pytest.mark.parametrize("link", [Tanh(), OneBit()], ids=str)
@pytest.mark.parametrize(
    "method", [SimPnp(nfe=2, same_sensor=True), TotalVariation(steps=2)], ids=type
)
def test_every_tensor_is_made_on_the_device_of_the_data(method, link, monkeypatch):
    """With another default device, a tensor that is made without naming one cannot be used."""
    monkeypatch.setattr(covariance, "MOST_TABULATED_ROWS", 100 * isinstance(link, OneBit))
    problem, prior = problem_for("speckle", link, GREY[:2, :, ::2, ::2], 100), GaussianPrior()
    expected = method(problem, prior)
    fresh = problem_for("speckle", link, GREY[:2, :, ::2, ::2], 100)
    with torch.device("meta"):
        found = method(fresh, prior)
    assert torch.equal(found, expected)


@pytest.mark.parametrize("method", [SimPnp(), TotalVariation()], ids=type)
def test_a_link_that_folds_back_is_refused(method):
    with pytest.raises(UserError, match="increasing link"):
        method.check(Sine(), (1, 32, 32))
