import math
from dataclasses import replace

import numpy as np
import pytest
import scipy.stats
import torch

from simdm_exp.errors import UserError
from simdm_exp.experiment.configure import compose
from simdm_exp.methods.baselines.daps import Daps, polynomial_levels
from simdm_exp.methods.baselines.data_fit import cell_score, interval_score, mills_ratio
from simdm_exp.methods.baselines.dps import Dps, ancestral_steps
from simdm_exp.methods.baselines.oneshot import OneShot
from simdm_exp.methods.baselines.pnp_one_bit import PnpOneBit
from simdm_exp.methods.baselines.qcs_sgm import QcsSgm
from simdm_exp.priors.base import Prior
from simdm_exp.randomness import Noise
from simdm_exp.sensing.dense import DenseOperator
from simdm_exp.sensing.links import Cubic, Linear, OneBit, Uniform
from simdm_exp.study.configs import configure
from simdm_exp.study.presets import load_table, table_names
from simdm_exp.tensors import norms
from tests.support import BRIEF, CPU, GaussianPrior, make_method, make_problem, solve


def copies(link, m, n, count, std=0.3):
    """One measured signal repeated, so that the batch holds independent samples for it."""
    signal = std * torch.randn(1, 1, 1, n)
    problem = make_problem(signal, link, m)
    problem = replace(problem, y=problem.y.expand(count, -1), seeds=range(count))
    return problem, problem.operator.rows(0, m) / (std * math.sqrt(n))


def test_mills_ratio():
    values = mills_ratio(torch.tensor([0.0, -10, -40, 5]))
    assert values.tolist() == pytest.approx([0.79788, 10.098, 40.025, 1.4867e-6], rel=1e-4)


@pytest.mark.parametrize(("low", "high"), [(0, math.inf), (-math.inf, 0.3), (-0.5, 0.2), (1, 1.05)])
def test_interval_score_is_the_truncated_normals_pull(low, high):
    z, spread = np.array([-30, -3, -0.1, 0, 0.4, 2, 30]), 0.5
    expected = scipy.stats.truncnorm.mean((low - z) / spread, (high - z) / spread) / spread
    actual = interval_score(torch.tensor(z).float(), torch.tensor(low), torch.tensor(high), spread)
    assert actual.tolist() == pytest.approx(expected, rel=1e-3, abs=1e-4)


@pytest.mark.parametrize("link", [OneBit(), OneBit(threshold=0.4), Uniform(bits=3)])
def test_a_cells_score_is_that_of_its_interval(link):
    y, z = link(torch.randn(500)), 4 * torch.randn(500)
    expected = interval_score(z, *link.cell(y), 0.3)
    torch.testing.assert_close(cell_score(link, y)(z, 0.3), expected, rtol=1e-4, atol=1e-5)


def test_the_ancestral_schedule():
    steps = list(ancestral_steps(1000))
    assert [steps[0].beta, steps[-1].beta] == pytest.approx([0.02, 1e-4])
    assert math.sqrt(1 / steps[0].abar - 1) == pytest.approx(157.407, abs=1e-3)
    assert steps[-1].beta_tilde == steps[-2].beta_tilde


@pytest.mark.parametrize(
    ("v", "guidance", "fading"), [(None, None, False), (-0.4, 0.01, False), (None, None, True)]
)
def test_dps_against_two_steps_derived_by_hand(v, guidance, fading):
    (problem, f), prior = copies(Cubic(), 6, 10, 1), GaussianPrior(0.3, 0, v, guidance)
    noise = problem.noise()
    x = noise.normal(10)[0]
    for abar, before, beta, beta_tilde in ancestral_steps(2):
        jacobian = 0.09 / (0.09 + 1 / abar - 1) / abar**0.5
        clip = 3 if fading else 1
        x0 = (jacobian * x).clamp(-clip, clip)
        z = f @ x0
        residual, slope = z**3 - problem.y[0], 3 * z**2
        gradient = jacobian * (x0.abs() < clip) * (f.T @ (slope * residual)) / residual.norm()
        size = (slope * residual).norm() / residual.norm() * (6**0.5 + 10**0.5) / (0.3 * 10**0.5)
        variance = beta if v is None else beta ** ((v + 1) / 2) * beta_tilde ** ((1 - v) / 2)
        variance = beta_tilde if fading else variance
        x = (beta * before**0.5 * x0 + (1 - before) * (1 - beta) ** 0.5 * x) / (1 - abar)
        x = (
            x
            - 0.2 * (0.6 * beta if fading else 1) * 10**0.5 / size * gradient
            + variance * (guidance or 0) / abar**0.5
        )
        x = x + (variance**0.5 * noise.normal(10)[0] if before < 1 else 0)
    torch.testing.assert_close(
        solve(Dps(nfe=2, step=0.2, fading=fading, least_variance=fading), problem, prior).flatten(),
        x,
        rtol=1e-4,
        atol=1e-5,
    )


@pytest.mark.parametrize("n", [100, 400])
@pytest.mark.parametrize(
    ("link", "knows_link", "expected"),
    [
        (OneBit(), True, lambda n: 0.42 / n**0.5),
        (OneBit(), False, lambda n: 0.21 / n**0.5),
        (Uniform(bits=3), True, lambda n: 0.015),
        (Cubic(), True, lambda n: 0.08),
        (Cubic(), False, lambda n: 0.015),
    ],
)
def test_the_automatic_dps_step(link, knows_link, expected, n):
    problem, _ = copies(link, 40, n, 2)
    problem = problem if knows_link else replace(problem, link=None)
    automatic, explicit = (
        solve(Dps(nfe=3, step=step, knows_link=knows_link), problem, GaussianPrior())
        for step in ("auto", expected(n))
    )
    torch.testing.assert_close(automatic, explicit)


@pytest.mark.parametrize(
    ("method", "link", "step", "fading"),
    [
        ("dps_n", "linear", "auto", True),
        ("dps_n", "linear", 0.08, False),
        ("dps_n", "cubic", "auto", False),
        ("dps_l", "linear", "auto", False),
    ],
)
def test_the_automatic_step_fades_where_dps_is_told_a_linear_link(method, link, step, fading):
    config = compose([f"method={method}", f"measurement={link}", f"method.step={step}"])
    assert config.method.arguments["fading"] is config.method.arguments["least_variance"] is fading


def test_the_paper_profile_gives_cubic_dps_the_step_found_on_large_images():
    jobs = [job for name in table_names() for job in load_table(name, "paper", {}).jobs]
    cubic = [job for job in jobs if job.settings["measurement"] == "cubic"]
    configs = [configure(job) for job in cubic if job.settings["method"] == "dps_n"]
    large = [config for config in configs if config.dataset.shape[1] >= 128]
    steps = {(config.dataset.name, config.method.arguments["step"]) for config in large}
    assert steps == {("ffhq", 0.04), ("imagenet", 0.04)}


def test_unguided_dps_samples_the_prior():
    problem, _ = copies(Linear(), 2, 2000, 2)
    samples = solve(Dps(step=0), problem, GaussianPrior(0.2, 0.1))
    assert [samples.mean(), samples.std()] == pytest.approx([0.1, 0.2], abs=0.012)


def gaussian_posterior(f, y, noise, std, mean=0):
    covariance = torch.linalg.inv(f.T @ f / noise**2 + torch.eye(f.shape[1]) / std**2)
    return covariance @ (f.T @ y / noise**2 + mean / std**2), covariance


def test_the_langevin_loop_of_daps_samples_the_closed_form_posterior():
    (problem, f), prior = copies(Linear(), 4, 8, 200), GaussianPrior()
    method, x0 = Daps(tau=0.5, langevin_steps=200), torch.full((200, 8), 0.4)
    misfit, norm = method.misfit(problem, prior), problem.assumed_norms(prior)[:, None]
    samples = method.langevin(x0, 0.3, 0.3, problem, misfit, norm, problem.noise())
    mean, covariance = gaussian_posterior(f, problem.y[0], 0.5, 0.3, 0.4)
    assert ((samples.mean(0) - mean) / covariance.diag().sqrt()).abs().max() < 0.25
    assert (samples.var(0) / covariance.diag()).mean() == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize("link", [Linear(), Cubic()])
def test_the_row_space_chain_has_the_law_of_the_plain_one_before_it_converges(link):
    (problem, _), prior, x0 = copies(link, 3, 6, 5000), GaussianPrior(), torch.full((5000, 6), 0.2)
    norm, samples = problem.assumed_norms(prior)[:, None], []
    for row_space in (True, False):
        method = Daps(tau=0.5, langevin_steps=4, row_space=row_space)
        misfit = method.misfit(problem, prior)
        samples.append(method.langevin(x0, 0.3, 1.0, problem, misfit, norm, problem.noise()))
    fast, plain = (sample / samples[1].std() for sample in samples)
    assert not torch.allclose(fast, plain)
    assert (fast.mean(0) - plain.mean(0)).abs().max() < 0.06
    assert (fast.T.cov() - plain.T.cov()).abs().max() < 0.08


def test_daps_takes_the_plain_chain_when_rows_repeat():
    problem, _ = copies(Linear(), 4, 12, 2)
    problem = replace(problem, operator=DenseOperator(torch.randn(2, 12).repeat(2, 1), CPU))
    both = [Daps(**BRIEF["daps_n"], row_space=choice) for choice in (True, False)]
    assert torch.equal(*(solve(method, problem, GaussianPrior()) for method in both))


@pytest.mark.parametrize("method", [Dps(nfe=300), Daps(levels=12, langevin_steps=200)])
def test_samples_centre_on_the_closed_form_posterior_mean(method):
    problem, f = copies(Linear(), 30, 60, 80)
    mean, _ = gaussian_posterior(f, problem.y[0], 0.05, 0.3)
    assert (
        solve(method, problem, GaussianPrior()).mean(0).flatten() - mean
    ).norm() < 0.25 * mean.norm()


def test_daps_levels_are_the_published_ones():
    levels = polynomial_levels(100, 0.1, 200)
    assert [levels[0], levels[199], levels[200]] == pytest.approx([100, 0.1, 0])
    assert np.diff(np.array(levels[:200]) ** (1 / 7)).std() < 1e-12


@pytest.mark.parametrize("link", [OneBit(sigma=0.3), Uniform(sigma=0.3, limit=1)])
def test_qcs_sgm_matches_the_posterior_found_by_importance_sampling(link):
    problem, f = copies(link, 5, 12, 150)
    draws = 0.3 * torch.randn(200_000, 12)
    (low, high), z = link.cell(problem.y[0]), draws @ f.T
    weights = (torch.special.ndtr((high - z) / 0.3) - torch.special.ndtr((low - z) / 0.3)).prod(1)
    samples = solve(QcsSgm(levels=100, step=0.5, cap_norm=False), problem, GaussianPrior())
    mean = weights @ draws / weights.sum()
    assert (samples.mean(0).flatten() - mean).norm() < 0.25 * mean.norm()


def test_pnp_one_bit_has_the_published_schedule():
    descents = PnpOneBit(last_level=0.3).descents()
    assert [levels[0] for levels in descents] == pytest.approx(
        np.maximum(10 * 0.9 ** np.arange(100), 0.3)
    )
    assert all(np.diff(levels).max() < 0 for levels in descents)
    assert sum(map(len, descents)) == pytest.approx(1900, abs=50)


@pytest.mark.parametrize("row_space", [False, True])
def test_pnp_one_bits_langevin_steps_sample_the_probit_posterior(row_space):
    problem, f = copies(OneBit(sigma=0.5), 5, 12, 400)
    method = PnpOneBit(least_noise=0, row_space=row_space, step=0.004, langevin_steps=120)
    x, norm = torch.full((400, 12), 0.1), torch.full((400, 1), 0.3 * 12**0.5)
    samples = method.consult_signs(x, 0.3, problem, norm, problem.noise())
    draws = 0.1 + 0.3 * torch.randn(200_000, 12)
    weights = torch.special.ndtr(problem.y[0] * (draws @ f.T) / 0.5).prod(1)
    mean = weights @ draws / weights.sum()
    variance = weights @ (draws - mean) ** 2 / weights.sum()
    assert (samples.mean(0) - mean).norm() < 0.2 * (mean - 0.1).norm()
    assert (samples.var(0) / variance).mean() == pytest.approx(1, abs=0.08)


def test_pnp_one_bits_ddim_against_two_steps_derived_by_hand():
    x, noise = torch.randn(1, 1, 1, 6), Noise([0], CPU).normal(1, 1, 6)
    x0 = x * 0.09 / (0.09 + 4)
    expected = (x0 + 0.5 * (0.8 * (x - x0) / 2 + 0.6 * noise)) * 0.09 / (0.09 + 0.25)
    actual = PnpOneBit(eta=0.6).ddim(x, [2.0, 0.5], GaussianPrior(), Noise([0], CPU))
    torch.testing.assert_close(actual, expected)


def test_oneshot_solves_the_ridge_problem_of_a_linear_generator():
    class LinearGenerator(Prior):
        basis = torch.randn(100, 300) / 10

        def forward(self, latents):
            return (latents @ self.basis).view(-1, 1, 1, 300)

    (problem, _), generator = copies(Cubic(), 200, 300, 1), LinearGenerator("linear")
    b, g = problem.operator.adjoint(problem.y)[0], generator.basis
    b = b * generator.typical_norm((1, 1, 300)) / b.norm()
    expected = torch.linalg.solve(g @ g.T / 300 + 0.001 * torch.eye(100), g @ b / 300) @ g
    estimate = OneShot(scaling="norm", steps=250, restarts=2)(problem, generator)
    torch.testing.assert_close(estimate.flatten(), expected, rtol=0, atol=5e-3)


@pytest.mark.parametrize("name", ["dps_n", "daps_n"])
def test_the_literal_forms_never_see_y_and_say_so(name, images, prior, caplog):
    method = make_method(name, quantizer_gradient="literal", **BRIEF[name])
    problem = make_problem(images[:1], OneBit(), 200)
    assert torch.equal(
        solve(method, problem, prior), solve(method, replace(problem, y=-problem.y), prior)
    )
    method.check(Cubic(), problem.shape)
    assert not caplog.text
    method.check(OneBit(), problem.shape)
    assert "(literal) never sees y" in caplog.text


def test_the_true_norm_sets_the_gain(images, prior):
    faint = 0.4 * images[:2]
    problem = make_problem(faint, Linear(), 1000, norms=norms(faint))
    estimates = solve(Dps(nfe=100, step=0.1, true_norm=True), problem, prior)
    assert (norms(estimates) / norms(faint)).tolist() == pytest.approx([1, 1], abs=0.15)


@pytest.mark.parametrize(
    ("overrides", "cause"),
    [
        (["method=qcs_sgm", "measurement=cubic"], "only quantised"),
        (["method=oneshot"], "32x32"),
        (["method=pnp_one_bit", "measurement=quantized"], "only measurement=one_bit"),
        (["method=pnp_one_bit", "measurement.sigma=0", "method.least_noise=0"], "needs noise"),
    ],
)
def test_an_impossible_pairing_is_refused_before_it_starts(quick_run, tmp_path, overrides, cause):
    with pytest.raises(UserError, match=cause):
        quick_run(*overrides)
    assert not list(tmp_path.glob("out/*"))
