import math
from dataclasses import replace

import pytest
import torch
import torch.nn.functional as F

from simdm_exp.diffusion import schedule
from simdm_exp.diffusion.solver import Solver
from simdm_exp.methods.back_projection import project
from simdm_exp.methods.paper.sim import SimDmfis, SimDmis, SimDms
from simdm_exp.sensing.links import Cubic, Linear, OneBit
from tests.support import GaussianPrior, make_method, make_problem, solve

ACCURATE = Solver(sampling=3, inversion=3, grid="log_snr")


@pytest.mark.parametrize("method", [SimDms, SimDmis])
def test_closed_form_on_a_gaussian_prior(method, images):
    problem, s = make_problem(images, Cubic(), 500), 55 / math.sqrt(500)
    b = (problem.y @ problem.operator.rows(0, 500) / 500).view_as(images)
    estimate = solve(
        method(c_s=55, c_s_prime=50, nfe=600, solver=ACCURATE), problem, GaussianPrior(0.5)
    )
    torch.testing.assert_close(estimate, 50 * b * 0.5 / math.hypot(0.5, s), rtol=2e-3, atol=1e-4)


def test_full_inversion_returns_the_unscaled_back_projection(images):
    problem = make_problem(images, OneBit(), 500)
    b = (problem.y @ problem.operator.rows(0, 500) / 500).view_as(images)
    estimate = solve(SimDmfis(nfe=600, solver=ACCURATE), problem, GaussianPrior(0.5))
    torch.testing.assert_close(estimate, b, rtol=2e-3, atol=1e-5)


def test_the_network_is_called_from_t_star_up_and_then_down(images):
    prior = GaussianPrior()
    solve(
        SimDmis(c_s=55, c_s_prime=50, nfe=15, inversion_share=0.4),
        make_problem(images[:1], OneBit(), 500),
        prior,
    )
    levels = torch.cat(prior.levels).double()
    times = schedule.time_at(levels)
    assert len(times) == prior.evaluations == 15
    assert [times[0], times[6]] == pytest.approx([0.438043, 1], abs=1e-6)
    assert (times[:7].diff() > 0).all()
    assert (times[6:].diff() < 0).all()
    assert 0.0104 < levels.min() < levels.max() < 152.17


@pytest.mark.parametrize("c_s", [1e-6, 55, 1e6])
@pytest.mark.parametrize("nfe", [2, 3, 5])
@pytest.mark.parametrize("solver", [Solver(), ACCURATE, Solver(inversion="naive")])
def test_few_steps_and_extreme_starts_stay_finite(c_s, nfe, solver, images, prior):
    problem = make_problem(images[:1, :, :16, :16], OneBit(), 100)
    assert solve(SimDmis(c_s=c_s, nfe=nfe, solver=solver), problem, prior).isfinite().all()


@pytest.mark.parametrize(
    ("link", "mu"),
    [
        (Linear(), 1),
        (OneBit(), 0.797),
        (Cubic(), 3 / 15**0.5),
        (OneBit(flip=0.25), 0.398),
        (Linear(sigma=2), 0.447),
    ],
)
def test_mu_is_estimated_without_the_link(link, mu, images, prior):
    estimates = project(make_problem(images, link, 3000), prior).mu
    assert estimates.tolist() == pytest.approx([mu] * 4, abs=0.08)


def test_automatic_constants_ignore_the_units_of_y(images, prior):
    problem = make_problem(images, Cubic(), 500)
    rescaled = replace(problem, y=1e-9 * problem.y.double() + 5e-8)
    torch.testing.assert_close(
        *(solve(SimDms(nfe=3), p, prior) for p in (problem, rescaled)), atol=1e-4, rtol=0
    )


def test_one_call_is_the_posterior_mean_of_the_scaled_back_projection(images):
    problem, prior = make_problem(images, Cubic(), 500), GaussianPrior(0.5)
    _, b, mu = project(problem, prior)
    g = (0.5 * math.sqrt(3072) / mu).view(-1, 1, 1, 1)
    estimate = solve(make_method("one_call"), problem, prior)
    torch.testing.assert_close(estimate, g * b * 0.25 / (0.25 + g**2 / 500))
    assert prior.evaluations == len(images)


def test_one_call_tells_the_denoiser_the_noise_that_is_there(images):
    problem, prior = make_problem(images, OneBit(), 1000), GaussianPrior(0.5)
    solve(make_method("one_call"), problem, prior)
    _, b, mu = project(problem, prior)
    norm = prior.typical_norm(problem.shape)
    noise = b.flatten(1) * (norm / mu)[:, None] - norm * F.normalize(images.flatten(1))
    assert noise.std(1).tolist() == pytest.approx(prior.levels[0].tolist(), rel=0.1)
