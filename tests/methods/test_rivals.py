"""DiffPIR, RED-diff and BIHT, and the mean of a sampler's draws."""

import math

import pytest
import torch
from scipy import optimize

from simdm_exp.errors import UserError
from simdm_exp.methods.baselines._biht import Biht, largest_coefficients
from simdm_exp.methods.baselines._diffpir import DiffPir, proximal
from simdm_exp.methods.baselines._red_diff import RedDiff
from simdm_exp.sensing.links import Cubic, Linear, OneBit
from simdm_exp.tensors import norms
from tests.support import GaussianPrior, make_problem, solve


@pytest.mark.parametrize("zeta", [0.0, 0.3])
def test_diffpir_is_deepinvs_on_a_linear_link(prior, images, monkeypatch, zeta):
    import deepinv

    problem, sigma = make_problem(images[:1], Linear(sigma=0.05), 1000), 0.05
    ours = solve(DiffPir(nfe=20, weight=14, zeta=zeta), problem, prior)

    # deepinv works in [0, 1], and its proximal step has twice our weight for the same lambda.
    matrix = problem.operator.rows(0, 1000) / prior.typical_norm(problem.shape)
    physics = deepinv.physics.LinearPhysics(
        lambda x: x.flatten(1) @ matrix.T,
        lambda y: (y @ matrix).view(-1, *problem.shape),
        tol=1e-6,
        max_iter=100,
    )
    denoised, noise = [], problem.noise()

    def model(x, level):
        denoised.append(prior(2 * x - 1, problem.full(2 * float(level))))
        return (denoised[-1] + 1) / 2

    monkeypatch.setattr(torch, "randn_like", lambda x: noise.normal(*x.shape[1:]))
    sampler = deepinv.sampling.DiffPIR(model, deepinv.optim.L2(), sigma, 20, zeta, lambda_=7)
    sampler((problem.y + matrix.sum(1)) / 2, physics, x_init=torch.full_like(ours, 0.5))
    theirs = denoised[-1].clamp(-1, 1)
    assert (ours - theirs).norm() < 0.02 * (theirs - images[:1]).norm()


@pytest.mark.parametrize("rho", [0.3, 3.0])
def test_the_proximal_step_minimises_the_probit_loss(rho):
    signal, x0 = 0.3 * torch.randn(2, 1, 1, 1, 120)
    problem, prior = make_problem(signal, OneBit(sigma=0.0), 40), GaussianPrior()
    norm = problem.assumed_norms(prior)[:, None]
    matrix, y = (problem.operator.rows(0, 40) / norm).double(), problem.y[0].double()

    def loss(v):
        v = torch.tensor(v, requires_grad=True)
        fit = -2 * 0.3**2 * torch.special.log_ndtr(y * (matrix @ v) / 0.3).sum()
        (total := fit + rho * (v - x0.flatten()).square().sum()).backward()
        return total.item(), v.grad.numpy()

    best = torch.tensor(optimize.minimize(loss, x0.flatten().double(), jac=True, tol=1e-10).x)
    misfit = DiffPir().misfit(problem, prior)
    found = proximal(x0, problem.full(rho)[:, None], misfit, problem.operator, norm, 200)
    assert (found.flatten() - best).norm() < 1e-3 * (best - x0.flatten()).norm()


def test_red_diff_ends_at_the_ridge_estimate_if_the_prior_is_one_image():
    """It then solves (A^T A / m + weight) mu = A^T y R / m + weight * image."""
    problem = make_problem(0.3 * torch.randn(1, 1, 1, 60), Linear(), 30)
    prior, matrix = GaussianPrior(std=0, mean=0.3), problem.operator.rows(0, 30)
    target = matrix.T @ problem.y[0] * prior.typical_norm(problem.shape) / 30 + 2 * 0.3
    expected = torch.linalg.solve(matrix.T @ matrix / 30 + 2 * torch.eye(60), target)
    found = solve(RedDiff(nfe=400, weight=2, rate=0.005), problem, prior)
    assert (found.flatten() - expected).norm() < 0.01 * expected.norm()


def test_biht_recovers_a_sparse_image_from_its_signs():
    signal = largest_coefficients(torch.randn(2, 3, 8, 8), 5)
    problem = make_problem(signal, OneBit(sigma=0.0), 500)
    found = solve(Biht(sparsity=5 / 500), problem, GaussianPrior())
    assert torch.cosine_similarity(found.flatten(1), signal.flatten(1)).min() > 0.999
    assert norms(found).tolist() == pytest.approx([0.3 * math.sqrt(192)] * 2)
    torch.testing.assert_close(largest_coefficients(found, 5), found)
    with pytest.raises(UserError, match="only measurement=one_bit"):
        Biht().check(Cubic(), (3, 8, 8))


def test_the_mean_of_draws_is_nearer_and_costs_as_many(quick_run):
    one, four = (quick_run("method=diffpir", "method.nfe=5", f"samples={n}") for n in (1, 4))
    assert (one.summary["nfe"], four.summary["nfe"]) == (5, 20)
    assert four.summary["psnr"]["mean"] > one.summary["psnr"]["mean"] + 0.2
    assert quick_run("samples=4").folder == quick_run().folder  # SIM-DMS draws nothing
