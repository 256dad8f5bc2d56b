from dataclasses import replace

import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from torch.special import ndtr

from simdm_exp.methods.ours.rank_likelihood import KNOTS, RankLikelihood
from simdm_exp.methods.ours.sim_amp import SimAmp
from simdm_exp.methods.ours.table_likelihood import table_message
from simdm_exp.methods.paper.sim import SimDmis
from simdm_exp.methods.ranks import FAR, Ranks
from simdm_exp.metrics.scores import cosine, psnr, ssim
from simdm_exp.sensing.dense import DenseOperator
from simdm_exp.sensing.gaussian import GaussianOperator
from simdm_exp.sensing.links import Cubic, Linear, OneBit, Sine, Tanh
from simdm_exp.sensing.structured import StructuredOperator
from simdm_exp.tensors import normal_density
from tests.support import CPU, GaussianPrior, load_images, make_problem, solve

T_P = torch.tensor([0.05], dtype=torch.float64)


def noisy_guess(m):
    p = (1 - T_P).sqrt() * torch.randn(1, m).double()
    return p, p + T_P.sqrt() * torch.randn(1, m)


def test_ranks_of_bits_are_half_lines():
    ranks = Ranks.of(torch.tensor([[1.0, -1, -1, 1]]))
    assert (ranks.low.tolist(), ranks.high.tolist()) == ([[0, -FAR, -FAR, 0]], [[FAR, 0, 0, FAR]])
    assert ranks.scores()[0].tolist() == pytest.approx(
        [0.79788, -0.79788, -0.79788, 0.79788], abs=1e-5
    )


def test_the_derivatives_are_those_of_the_evidence():
    p, z = noisy_guess(40)
    model = RankLikelihood.of(Ranks.of((2 * z).round()))
    parameters = (model.parameters + 0.1 * torch.randn(2 * KNOTS + 1)).requires_grad_()
    message, scores = model._replace(parameters=parameters)._evaluate(p.requires_grad_(), T_P)
    by_p, by_parameters = torch.autograd.grad(message.evidence, (p, parameters), create_graph=True)
    torch.testing.assert_close(message.s_hat, by_p)
    torch.testing.assert_close(message.tau_s, -torch.autograd.grad(by_p.sum(), p)[0].mean(1))
    ours = torch.cat([model.basis * scores[0], model.basis * scores[1], scores[2]], dim=2).sum(1)
    torch.testing.assert_close(ours, by_parameters)


@pytest.mark.parametrize(("dither", "flips"), [(0.5, 0.0), (0.0, 0.1), (0.4, 0.05)])
def test_noise_and_flips_are_learned(dither, flips):
    p, z = noisy_guess(20_000)
    y = (z + dither * torch.randn_like(z)).sign() * (torch.rand_like(z) - flips).sign()
    learned = RankLikelihood.of(Ranks.of(y)).fit(p, T_P, 20).parameters[0].sigmoid()
    assert learned[KNOTS // 2] == pytest.approx(dither**2 / (1 + dither**2), abs=0.025)
    assert learned[-1] / 2 == pytest.approx(flips, abs=0.01)


def test_the_table_learns_a_link_that_folds_back():
    p, z = noisy_guess(20_000)
    ranks, w = Ranks.of((z.abs() < 1).double()), T_P.sqrt()
    a, b = (-1 - p) / w, (1 - p) / w
    inside, slope = ndtr(b) - ndtr(a), (normal_density(a) - normal_density(b)) / w
    exact = torch.where(z.abs() < 1, slope / inside, -slope / (1 - inside))
    message = table_message(*ranks, p, T_P)
    assert torch.cosine_similarity(message.s_hat, exact) > 0.95
    assert (
        message.evidence > RankLikelihood.of(ranks).fit(p, T_P, 10).message(p, T_P).evidence + 1000
    )


@pytest.mark.parametrize("operator", [GaussianOperator, StructuredOperator])
def test_on_a_gaussian_prior_it_finds_the_closed_form_posterior_mean(operator):
    signal = 0.3 * torch.randn(1, 1, 40, 40)
    problem = make_problem(signal, Linear(sigma=0.3), 800, operator)
    a = problem.operator(torch.eye(1600)).T
    exact = a.T @ torch.linalg.solve(a @ a.T + 1600 * 0.09 * torch.eye(800), problem.y[0])
    estimate = solve(SimAmp(gain="typical", tolerance=0), problem, GaussianPrior())
    assert cosine(estimate, exact[None]) > 0.98


@settings(max_examples=6)
@given(
    st.sampled_from([OneBit(), Cubic(), Sine()]),
    st.floats(0.1, 3),
    st.integers(-12, 12),
    st.integers(0, 99),
)
def test_increasing_transforms_scalings_and_permutations_change_nothing(
    images, prior, link, bend, exponent, seed
):
    problem = make_problem(images[:2, :, ::2, ::2], link, 300)
    a, order = (
        problem.operator.rows(0, 300).double(),
        torch.randperm(300, generator=torch.manual_seed(seed)),
    )
    y = problem.y.double()

    def result(matrix, measurements):
        return solve(
            SimAmp(), replace(problem, operator=DenseOperator(matrix, CPU), y=measurements), prior
        )

    expected = result(a, y)
    for changed in (
        result(a, (bend * y).asinh().exp()),
        result(a * 3.0**exponent, y),
        result(a[order], y[:, order]),
    ):
        assert (changed - expected).norm() < 2e-3 * expected.norm()


@pytest.mark.parametrize("m", [50, 400, 2304])
@pytest.mark.parametrize(
    "link",
    [Cubic(), Tanh(gain=3), OneBit(sigma=1), OneBit(threshold=0.7), OneBit(flip=0.1), Sine()],
    ids=repr,
)
def test_it_does_not_lose_to_sim_dmis(link, m, reference, prior):
    """At m=50 a weak link makes it a draw, to be judged on many images and within 0.2 dB."""
    images = load_images(reference("data/cifar10/tune"), (3, 16, 16), 100 if m == 50 else 6)
    problem = make_problem(images, link, m)
    ours, papers = (solve(method, problem, prior) for method in (SimAmp(), SimDmis(nfe=30)))
    assert psnr(ours, images).mean() > psnr(papers, images).mean() - (0.2 if m == 50 else 0)


def test_it_stops_when_it_has_converged_at_no_loss(images, prior):
    problem, before = make_problem(images, OneBit(), 1000), prior.evaluations
    early = solve(SimAmp(), problem, prior)
    assert prior.evaluations - before < 4 * 16
    full = solve(SimAmp(tolerance=0), problem, prior)
    assert psnr(early, images).mean() > psnr(full, images).mean() - 0.1
    assert ssim(early, images).mean() > ssim(solve(SimDmis(nfe=45), problem, prior), images).mean()


def test_the_closing_ode_run_adds_detail(images, prior):
    problem = make_problem(images, OneBit(), 500)
    smooth, sharp = (solve(SimAmp(sharpen=steps), problem, prior) for steps in (0, 8))
    assert sharp.diff().abs().mean() > 1.1 * smooth.diff().abs().mean()
    assert psnr(sharp, images).mean() > psnr(smooth, images).mean() - 3
    between = solve(SimAmp(sharpen=8, sharpen_share=0.25), problem, prior)
    torch.testing.assert_close(between, 0.75 * smooth + 0.25 * sharp)


def test_the_structured_operator_does_as_well_as_the_gaussian(images, prior):
    gaussian, structured = (
        cosine(solve(SimAmp(), make_problem(images, OneBit(), 800, operator), prior), images).mean()
        for operator in (GaussianOperator, StructuredOperator)
    )
    assert structured > gaussian - 0.01


def test_the_learned_gain_beats_the_typical_norm(reference, prior):
    images = load_images(reference("data/cifar10/tune"), (3, 32, 32), 50)
    problem = make_problem(images, OneBit(), 500)
    learned, typical = (
        psnr(solve(SimAmp(gain=gain), problem, prior), images).mean()
        for gain in ("learned", "typical")
    )
    assert learned > typical + 0.3
