"""SIM-AMP's likelihoods for a link that it is told, and for one that it fits."""

import math

import numpy as np
import pytest
import scipy.stats
import torch

from benchmarks.links import HARD_CASES
from simdm_exp.errors import UserError
from simdm_exp.experiment.configure import compose
from simdm_exp.experiment.key import RunKey
from simdm_exp.methods.ours._link_likelihood import LinkLikelihood
from simdm_exp.methods.ours._spline_likelihood import SplineLikelihood
from simdm_exp.methods.ours.rank_likelihood import RankLikelihood
from simdm_exp.methods.ours.sim_amp import SimAmp
from simdm_exp.methods.ranks import Ranks
from simdm_exp.metrics.scores import psnr_fitted
from simdm_exp.randomness import Noise
from simdm_exp.sensing.even_links import Magnitude
from simdm_exp.sensing.links import Cubic, FunctionLink, Linear, OneBit, Sine, Tanh, Uniform
from tests.support import CPU, make_problem, solve


def readings(link, tau, m):
    """p, tau_p and y for z ~ N(p, tau_p), with z standard normal."""
    noise = Noise([0], CPU)
    p = math.sqrt(1 - tau) * noise.normal(m).double()
    y = link.observe(p + math.sqrt(tau) * noise.normal(m), noise)
    return p, torch.tensor([tau], dtype=torch.float64), y


def fitted(y):
    return SplineLikelihood.of(RankLikelihood.of(Ranks.of(y)), y)


@pytest.mark.parametrize("tau", [1, 0.05, 0.001])
def test_a_linear_link_has_the_gaussian_message(tau):
    p, tau_p, y = readings(Linear(), tau, 200)
    s_hat, tau_s, _ = LinkLikelihood.of(Linear(), y).message(p, tau_p)
    variance = tau + 0.05**2
    torch.testing.assert_close(s_hat, (y - p) / variance, rtol=0.02, atol=0.01)
    assert tau_s.item() == pytest.approx(1 / variance, rel=0.02)


@pytest.mark.parametrize("tau", [0.3, 0.01])
@pytest.mark.parametrize(
    "link", [Cubic(), Tanh(gain=1.5), FunctionLink(function=lambda z: (-z).exp())]
)
def test_a_curves_message_is_the_posterior_mean_by_brute_force(link, tau):
    p, tau_p, y = readings(link, tau, 40)
    z = np.linspace(-8, 8, 40001)[:, None]
    posterior = scipy.stats.norm.pdf(z, p[0], tau**0.5)
    posterior *= scipy.stats.norm.pdf(y[0], link(torch.from_numpy(z)), 0.05)
    expected = ((z * posterior).sum(0) / posterior.sum(0) - p[0].numpy()) / tau
    s_hat = LinkLikelihood.of(link, y).message(p, tau_p).s_hat[0]
    assert s_hat.numpy() == pytest.approx(expected, abs=0.02 / tau**0.5)


@pytest.mark.parametrize("flip", [0, 0.1])
def test_a_bits_message_is_the_probit_score(flip):
    link = OneBit(flip=flip)
    p, tau_p, y = readings(link, 0.3, 50)
    p.requires_grad_()
    chance = flip + (1 - 2 * flip) * torch.special.ndtr(y * p / math.sqrt(0.3 + 0.05**2))
    (score,) = torch.autograd.grad(chance.log().sum(), p)
    s_hat = LinkLikelihood.of(link, y).message(p.detach(), tau_p).s_hat
    torch.testing.assert_close(s_hat, score, rtol=1e-3, atol=1e-6)


@pytest.mark.parametrize("link", [Linear(), Cubic(), Tanh(), Sine()])
def test_the_fitted_links_message_is_close_to_the_told_ones(link):
    p, tau_p, y = readings(link, 0.01, 4000)
    told = LinkLikelihood.of(link, y).message(p, tau_p).s_hat
    learned = fitted(7 * y + 100).spline_message(p, tau_p).s_hat  # in any units
    assert (learned - told).norm() < 0.2 * told.norm()


def test_its_evidence_is_the_mutual_information_of_a_gaussian_channel():
    p, tau_p, y = readings(Linear(), 0.01, 20000)
    nats = math.log((1 + 0.05**2) / (0.01 + 0.05**2)) / 2
    assert fitted(y).spline_message(p, tau_p).evidence.item() / 20000 == pytest.approx(nats, 0.01)


@pytest.mark.parametrize("link", [OneBit(), Uniform(), Magnitude()])
def test_ties_and_even_links_keep_the_results_of_the_ranks(images, prior, link):
    problem, kind = make_problem(images[:1], link, 300), "even" if link.even else "monotone"
    for tolerance in (0, 0.002):
        short = {"link": kind, "nfe": 5, "search_nfe": 12, "tolerance": tolerance}
        one, other = (solve(SimAmp(fit_link=f, **short), problem, prior) for f in (False, True))
        assert torch.equal(one, other)


@pytest.mark.parametrize(
    ("link", "same"), [("one_bit", True), ("magnitude", True), ("cubic", False)]
)
def test_so_their_records_count_with_either_setting(link, same):
    one, other = (
        RunKey.of(compose(["method=sim_amp", f"measurement={link}", f"method.fit_link={fit}"]))
        for fit in (False, True)
    )
    assert one.describes(other) == same


def score(problem, images, prior, **settings):
    return psnr_fitted(solve(SimAmp(**settings), problem, prior), images).mean().item()


@pytest.mark.parametrize(("link", "gain"), [(Cubic(), 0.8), (Linear(), 0), (Tanh(), 0)])
def test_a_fitted_link_is_as_good_as_a_told_one(images, prior, link, gain):
    problem = make_problem(images, link, 1000)
    learned = score(problem, images, prior, fit_link=True)
    assert learned > score(problem, images, prior, link="known") - 0.25
    assert learned > score(problem, images, prior, fit_link=False) + gain


@pytest.mark.parametrize("name", HARD_CASES)
def test_no_sensor_loses_by_it(images, prior, name):
    problem = make_problem(images, *HARD_CASES[name])
    with_fit, without = (score(problem, images, prior, fit_link=fit) for fit in (True, False))
    assert with_fit > without - 0.1


@pytest.mark.parametrize("m", [1, 2, 12])
def test_a_handful_of_readings_gives_a_finite_picture(images, prior, m):
    assert solve(SimAmp(fit_link=True), make_problem(images, Cubic(), m), prior).isfinite().all()


def test_bits_and_continuous_readings_can_share_a_batch(images, prior):
    problem = make_problem(images[:2], Cubic(), 300)
    alone = solve(SimAmp(fit_link=True), problem, prior)
    problem.y[1] = problem.y[1].sign()
    mixed = solve(SimAmp(fit_link=True), problem, prior)
    torch.testing.assert_close(mixed[0], alone[0], atol=1e-3, rtol=0)
    assert psnr_fitted(mixed, images[:2])[1] > 15


def test_without_a_simulated_sensor_there_is_no_link_to_tell():
    with pytest.raises(UserError, match="simulated sensor"):
        SimAmp(link="known").check(None, (3, 16, 16))
