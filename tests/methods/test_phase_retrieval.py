from dataclasses import replace
from functools import partial

import pytest
import scipy.stats
import torch
from torch.special import ndtr

from simdm_exp._compat.unused import looks_even
from simdm_exp.errors import UserError
from simdm_exp.methods import spectral
from simdm_exp.methods.back_projection import linear_evidence
from simdm_exp.methods.baselines.amplitude_flow import AmplitudeFlow
from simdm_exp.methods.baselines.daps import Daps
from simdm_exp.methods.baselines.dps import Dps
from simdm_exp.methods.ours import even_likelihood, sign
from simdm_exp.methods.ours.even_likelihood import EvenRankLikelihood, KnownLikelihood
from simdm_exp.methods.ours.message_passing import State, input_step, output_step
from simdm_exp.methods.ours.rank_likelihood import KNOTS, RankLikelihood
from simdm_exp.methods.ours.sim_amp import SignedAmpResult, SimAmp
from simdm_exp.methods.ranks import Ranks, amplitude_at
from simdm_exp.methods.spectral import LEAST_QUADRATIC_EVIDENCE, quadratic_evidence
from simdm_exp.metrics.scores import cosine
from simdm_exp.priors.base import OffsetPrior
from simdm_exp.priors.compact import CompactPrior, compact_v1
from simdm_exp.randomness import Noise
from simdm_exp.sensing.complex import ComplexGaussianOperator, coded_diffraction
from simdm_exp.sensing.dense import DenseOperator
from simdm_exp.sensing.even_links import Magnitude, MagnitudeBit
from simdm_exp.sensing.gaussian import GaussianOperator
from simdm_exp.sensing.links import Linear, OneBit
from simdm_exp.sensing.structured import StructuredOperator
from simdm_exp.tensors import norms
from tests.methods.test_contract import META, OneDevice, problem_without_data
from tests.support import CPU, GaussianPrior, make_problem, solve

T_P = torch.tensor([0.05], dtype=torch.float64)
EVEN = SimAmp(link="even")
diffraction = partial(coded_diffraction, size=16)
real_and_complex = pytest.mark.parametrize("parts", [1, 2])


@pytest.fixture(scope="module")
def small(images):
    return torch.nn.functional.avg_pool2d(images, 2)


def noisy_guess(m, parts):
    """A prediction, and the amplitudes of mean square 1 that it is a prediction of."""
    p = (1 - T_P).sqrt() * torch.randn(1, m * parts).double()
    z = p + T_P.sqrt() * torch.randn_like(p)
    return p, z.view(1, m, parts).norm(dim=2) / parts**0.5


@real_and_complex
def test_ranks_give_the_quantiles_of_chi(parts):
    scores = torch.linspace(-4, 4, 9).double()
    expected = scipy.stats.chi.ppf(ndtr(scores), parts)
    assert amplitude_at(scores, parts).tolist() == pytest.approx(expected, rel=1e-6)


@real_and_complex
def test_a_bit_of_the_amplitude_has_the_noncentral_chi_squared_law(parts):
    p, amplitude = noisy_guess(200, parts)
    model = EvenRankLikelihood.of(Ranks.of((amplitude > 1).double()))
    eta2, _, _, rho = (float(part.flatten()[0]) for part in model._unpacked())
    share, v = float((amplitude <= 1).double().mean()), float(T_P + eta2 * (1 - T_P))
    offsets = (1 - eta2) * p.view(-1, parts).square().sum(1) / v
    below = scipy.stats.ncx2.cdf(scipy.stats.chi2.ppf(share, parts) / v, parts, offsets)
    below = torch.from_numpy(below)
    ratios = torch.where(amplitude[0] > 1, (1 - below) / (1 - share), below / share)
    expected = ((1 - rho) * ratios + rho).log().sum()
    assert model.message(p, T_P).evidence.item() == pytest.approx(expected.item(), abs=0.02)


@real_and_complex
@pytest.mark.parametrize("levels", [2, 1000])
def test_the_derivatives_are_those_of_the_evidence(parts, levels, monkeypatch):
    monkeypatch.setattr(even_likelihood, "WIDE_NODES", 40)
    monkeypatch.setattr(even_likelihood, "WINDOW", 8)
    p, amplitude = noisy_guess(40, parts)
    model = EvenRankLikelihood.of(Ranks.of((levels * amplitude).round()))
    parameters = (model.parameters + 0.1 * torch.randn(2 * KNOTS + 1)).requires_grad_()
    message, scores = model._replace(parameters=parameters)._evaluate(p.requires_grad_(), T_P)
    by_p, by_parameters = torch.autograd.grad(message.evidence, (p, parameters), retain_graph=True)
    close = partial(torch.testing.assert_close, atol=1e-4, rtol=1e-4)
    close(message.s_hat, by_p)
    curvatures = [
        torch.autograd.grad(message.s_hat[:, part::parts].sum(), p, retain_graph=True)[0][
            :, part::parts
        ]
        for part in range(parts)
    ]
    close(message.tau_s, -torch.cat(curvatures, dim=1).mean(1))
    ours = torch.cat([model.basis * scores[0], model.basis * scores[1], scores[2]], dim=2).sum(1)
    close(ours, by_parameters)


def test_told_a_real_magnitude_it_has_the_closed_form():
    p, amplitude = noisy_guess(300, 1)
    p, y = p[amplitude > 0.4][None].requires_grad_(), amplitude[amplitude > 0.4][None]
    spread = (T_P + 0.05**2).sqrt()
    density = sum(torch.distributions.Normal(s * p, spread).log_prob(y).exp() for s in (1, -1))
    message = KnownLikelihood(Magnitude(), y).message(p, T_P)
    exact = torch.autograd.grad(density.log().sum(), p)[0]
    torch.testing.assert_close(message.s_hat, exact, atol=0.02, rtol=0.01)


@real_and_complex
@pytest.mark.parametrize(
    "link", [Magnitude(power=0.9, saturation=1.8), Magnitude(photons=20), MagnitudeBit()], ids=repr
)
def test_the_learned_message_is_nearly_the_told_one(link, parts):
    p, amplitude = noisy_guess(2000, parts)
    y = link.observe(amplitude, Noise([0], CPU))
    learned = EvenRankLikelihood.of(Ranks.of(y)).fit(p, T_P, 8).message(p, T_P)
    told = KnownLikelihood(link, y).message(p, T_P)
    assert torch.cosine_similarity(learned.s_hat, told.s_hat) > 0.95
    assert learned.tau_s == pytest.approx(told.tau_s, rel=0.2)


@pytest.mark.parametrize("m", [400, 2048])
def test_on_a_frame_the_rounds_reach_the_exact_posterior_and_know_their_errors(m):
    """With the real form read linearly, where the posterior is Gaussian."""
    signal, prior = 0.3 * torch.randn(1, 1, 32, 32), GaussianPrior()
    problem = make_problem(signal, Linear(sigma=0.15), m, lambda *a: diffraction(*a).real_form)
    operator, u = problem.operator, signal / norms(signal)
    state, likelihood = (
        State.blank(problem, prior, operator),
        RankLikelihood.of(Ranks.of(problem.y)),
    )
    for index in range(10):
        likelihood = output_step(state, operator, likelihood, index == 0)
        input_step(state, operator, prior, None, None)
    a = operator(torch.eye(1024)).T
    exact = torch.linalg.solve(a.T @ a + 1024 * 0.15**2 * torch.eye(1024), a.T @ problem.y[0])
    assert cosine(state.u, exact[None]) > 0.993
    assert (state.r - u).std().item() == pytest.approx(state.level.item(), rel=0.08)
    assert (state.p - operator(u)).var().item() == pytest.approx(state.tau_p.item(), rel=0.2)


def test_the_sign_odds_are_those_of_a_gaussian_prior():
    x, prior = 0.1 * torch.randn(3, 1, 16, 16) + 0.02, GaussianPrior(std=0.3, mean=0.1)
    odds = sign.sign_log_odds(prior, x, torch.full((3,), 0.1), None, Noise(range(3), CPU))
    exact = 2 * 0.1 * x.sum((1, 2, 3)) / (0.3**2 + sign.LEVEL**2)
    torch.testing.assert_close(odds, sign.CALIBRATION * exact, atol=1e-4, rtol=1e-4)


@pytest.mark.parametrize("factor", [1, 8])
def test_shipped_priors_are_as_sure_of_a_large_picture_as_of_its_thumbnail(factor, images, prior):
    x, s = images[:2], torch.full((2,), 0.05)
    first = compact_v1().prepare(CPU)
    expected = sign.sign_log_odds(first, x, s, None, Noise(range(2), CPU))
    large = x.repeat_interleave(factor, 2).repeat_interleave(factor, 3)
    for shipped in (prior, first):
        before = shipped.evaluations
        odds = sign.judged_log_odds(shipped, large, factor * s, None, Noise(range(2), CPU))
        torch.testing.assert_close(odds, expected, atol=1e-3, rtol=1e-3)
        assert shipped.evaluations - before == 2 * sign.EVALUATIONS


def test_a_narrow_strip_keeps_a_side_that_the_prior_can_take(prior, monkeypatch):
    seen = []
    monkeypatch.setattr(sign, "sign_log_odds", lambda judge, x, s, *_: seen.extend([x, s]))
    sign.judged_log_odds(prior, torch.zeros(1, 1, 16, 1024), torch.ones(1), None, None)
    assert seen[0].shape == (1, 1, 16, 256)
    assert seen[1].item() == 0.5


def test_any_other_prior_judges_the_sign_of_the_whole_picture():
    x, prior = torch.full((1, 1, 64, 64), 0.02), GaussianPrior(std=0.3, mean=0.1)
    odds = sign.judged_log_odds(prior, x, torch.full((1,), 0.1), None, Noise(range(1), CPU))
    exact = 2 * 0.1 * x.sum() / (0.3**2 + sign.LEVEL**2)
    assert odds.item() == pytest.approx(sign.CALIBRATION * exact.item(), rel=1e-3)


def test_the_prior_chooses_the_sign_and_the_data_do_not():
    x, prior = 0.4 + 0.1 * torch.randn(4, 1, 16, 16), GaussianPrior(std=0.1, mean=-0.4)
    result = SimAmp(link="even", gain="typical").solve(make_problem(x, Magnitude(), 200), prior)
    assert isinstance(result, SignedAmpResult)
    assert (cosine(result.images, -x) > 0.95).all()
    assert (result.sign_log_odds > 10).all()


@pytest.mark.parametrize(
    ("operator", "link", "loss"),
    [
        (GaussianOperator, Magnitude(power=0.9, saturation=1.7), 1.5),
        (GaussianOperator, MagnitudeBit(), 8.5),
        (StructuredOperator, Magnitude(), 1.5),
        (ComplexGaussianOperator, Magnitude(power=2), 2),
        (diffraction, Magnitude(), 1.5),
    ],
)
def test_it_nearly_matches_linear_readings_within_its_budget(operator, link, loss, small, prior):
    linear = solve(SimAmp(), make_problem(small, Linear(), 300), prior)
    problem, before = make_problem(small, link, 300, operator), prior.evaluations
    with torch.no_grad():
        result = EVEN.solve(replace(problem, link=None), prior)
    assert prior.evaluations - before <= 4 * 40
    angles = cosine(result.images, small).abs().acos()
    assert 20 * (angles / cosine(linear, small).acos()).log10().mean() < loss
    assert 0.6 < (norms(result.direction).acos() / angles).mean() < 1.4
    assert torch.cosine_similarity(result.z - 0.8, problem.y - problem.y.mean()).min() > 0.6


def test_a_complex_matrix_implies_it_and_only_the_ranks_count(small, prior):
    problem = make_problem(small, Magnitude(), 300, ComplexGaussianOperator)
    alone = replace(problem, y=problem.y[2:3].double().exp(), seeds=problem.seeds[2:3])
    expected = solve(EVEN, problem, prior)[2]
    assert (solve(SimAmp(), alone, prior)[0] - expected).norm() < 2e-3 * expected.norm()


def test_unit_pixels_settle_the_sign_even_if_the_matrix_was_centred(small, prior):
    given = GaussianOperator(400, 768, 0, CPU).rows(0, 400) + 0.01
    y = (given @ (small + 1).flatten(1).T).T.abs()
    problem = replace(make_problem(small, Linear(), 400), operator=DenseOperator(given, CPU), y=y)
    with torch.no_grad():
        result = EVEN.solve(problem, OffsetPrior(prior))
    assert not isinstance(result, SignedAmpResult)
    assert cosine(result.images, small + 1).mean() > 0.995


@pytest.mark.parametrize("offset", [0, 1])
@pytest.mark.parametrize("operator", [GaussianOperator, ComplexGaussianOperator])
def test_readings_of_another_matrix_convince_nobody(operator, offset, small, prior):
    problem = make_problem(small + offset, Magnitude(), 600, operator)
    assert looks_even(problem, offset).all()
    wrong = replace(problem, operator=operator(600, 768, 1, CPU))
    assert not looks_even(wrong, offset).any()
    with torch.no_grad():
        assert (
            norms(EVEN.solve(wrong, OffsetPrior(prior) if offset else prior).direction).max() < 0.1
        )


def test_noise_passes_no_more_often_than_the_evidence_says():
    problem = make_problem(torch.randn(400, 1, 16, 16), Magnitude(), 200)
    evidence = quadratic_evidence(replace(problem, y=torch.randn(400, 200)))
    assert (evidence > 2).float().mean() < torch.e**-2
    assert (evidence > LEAST_QUADRATIC_EVIDENCE).sum() <= 2
    assert quadratic_evidence(replace(problem, y=torch.ones(400, 200))).max() < 0


@pytest.mark.parametrize(("centre", "even"), [(0.15, True), (1.0, False), (9.0, False)])
def test_a_link_with_both_parts_goes_by_the_stronger(centre, even, small):
    problem = make_problem(small, Linear(), 1500)
    problem = replace(problem, y=(problem.y + centre).abs())
    assert looks_even(problem).tolist() == [even] * 4
    assert linear_evidence(problem).max() > 4


def test_lanczos_finds_the_largest_eigenvalue_not_the_longest():
    spectrum = torch.cat([torch.tensor([-9.0, 2.0]), torch.rand(48)])
    value, vector = spectral.leading_eigenpair(lambda v: v * spectrum, torch.randn(3, 50), 12)
    torch.testing.assert_close(value, torch.full((3,), 2.0))
    torch.testing.assert_close(vector[:, 1].abs(), torch.ones(3))


@pytest.mark.parametrize("operator", [GaussianOperator, diffraction])
def test_amplitude_flow_needs_no_prior_given_four_readings_a_value(operator):
    x = torch.randn(2, 1, 16, 16)
    problem = make_problem(x, Magnitude(power=2, sigma=0), 1024, operator)
    assert cosine(solve(AmplitudeFlow(), problem, GaussianPrior()), x).abs().min() > 0.999


@pytest.mark.parametrize(
    ("method", "link"),
    [
        (Dps(nfe=60, step=0.1), MagnitudeBit()),
        (Daps(levels=20, ode_steps=2, langevin_steps=20), Magnitude()),
    ],
)
def test_the_samplers_follow_the_amplitudes_of_a_complex_matrix(method, link, small, prior):
    problem = make_problem(small, link, 380, ComplexGaussianOperator)
    assert cosine(solve(method, problem, prior), small).abs().mean() > 0.75


@pytest.mark.parametrize("link", ["even", "known"])
def test_no_tensor_stays_on_the_host(link, monkeypatch):
    """The two decisions that wait for the device are taken for it."""
    monkeypatch.setattr(even_likelihood, "has_wide_ties", lambda _: True)
    monkeypatch.setattr(spectral, "LANCZOS_STEPS", 2)
    problem = replace(problem_without_data(16, diffraction), link=Magnitude())
    method = SimAmp(link=link, nfe=3, search_nfe=8, tolerance=0)
    prior = CompactPrior().prepare(META)
    monkeypatch.setattr(torch.Tensor, "all", lambda _: False)
    with OneDevice():
        assert method.solve(problem, prior).direction.device == META


@pytest.mark.parametrize(
    ("setting", "link"), [("monotone", Magnitude()), ("even", OneBit()), ("known", None)]
)
def test_a_setting_that_contradicts_the_measurement_is_refused(setting, link):
    with pytest.raises(UserError, match=f"method.link={setting}"):
        SimAmp(link=setting).check(link, (3, 16, 16))


@pytest.mark.parametrize(
    "settings",
    [
        ["measurement=magnitude"],
        ["operator=complex", "method.link=known"],
        ["operator=coded_diffraction", "dataset.size=[16,20]", "dataset.rate=1"],
    ],
    ids=" ".join,
)
def test_the_suite_runs_it(quick_run, settings):
    summary = quick_run("method=sim_amp", "dataset.rate=0.5", *settings).summary
    assert summary["psnr"]["mean"] > 22
    assert summary["side_information"] == ["link"] * ("method.link=known" in settings)
