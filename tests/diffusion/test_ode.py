import math

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from simdm_exp.diffusion import ode, schedule
from simdm_exp.diffusion.solver import Solver
from simdm_exp.study.theory import mixture_denoiser
from tests.support import GaussianPrior


def doubles(*values):
    return torch.tensor(values, dtype=torch.float64)


@pytest.fixture(scope="module")
def golden(reference):
    return {
        k: torch.as_tensor(v) for k, v in np.load(reference("golden/dpm_solver_gmm.npz")).items()
    }


def test_schedule_matches_golden(golden):
    for name in ("alpha", "sigma", "log_snr"):
        actual = getattr(schedule, name)(golden["t_sample"])
        torch.testing.assert_close(actual, golden[name], atol=1e-10, rtol=0)


def test_t_star_and_its_clamping():
    levels = doubles(55 / math.sqrt(500), 55 / math.sqrt(1000), 1e-4, 0, 500, math.inf)
    assert schedule.time_at(levels).tolist() == pytest.approx(
        [0.438043, 0.369111, 0.001, 0.001, 1, 1], abs=1e-6
    )


@given(st.floats(0.001, 1))
def test_time_at_inverts_the_noise_level(t):
    assert schedule.time_at(schedule.noise_level(doubles(t))).item() == pytest.approx(t, rel=1e-10)


@pytest.mark.parametrize(
    ("spacing", "scale"), [("time", lambda t: t), ("log_snr", schedule.log_snr)]
)
def test_grids_are_uniform_and_keep_their_ends(spacing, scale):
    start, end = doubles(0.3, 1), doubles(1, 0.001)
    grid = schedule.time_grid(start, end, 7, spacing)
    assert torch.equal(grid[[0, -1]], torch.stack([start, end]))
    assert scale(grid).diff(dim=0).std(0).max() < 1e-10


@pytest.mark.parametrize("order", [1, 2, 3])
@pytest.mark.parametrize("run", ["sample", "invert", "partial_sample", "partial_invert"])
def test_every_node_matches_the_official_solver(golden, run, order):
    expected, times = golden[f"{run}_order{order}"], golden[f"t_{run}"]
    exact, visited = mixture_denoiser(golden["weights"], golden["means"], golden["stds"]), []

    def denoise(x, s):
        visited.append(x / (1 + s[:, None] ** 2).sqrt())
        return exact(x, s)

    travel = ode.sample if "sample" in run else ode.invert
    end = travel(
        denoise, expected[0], times[0].expand(4), 20, Solver(sampling=order, inversion=order)
    )
    torch.testing.assert_close(torch.stack([*visited, end]), expected, atol=1e-10, rtol=0)


@pytest.mark.parametrize(
    ("order", "full_curvature", "rate"), [(1, False, 1), (2, False, 2), (3, False, 2), (3, True, 3)]
)
@pytest.mark.parametrize(("start", "end"), [(1, 0.001), (0.001, 1)])
def test_convergence_rate(order, full_curvature, rate, start, end):
    """On N(0, v) data the exact flow scales x with its standard deviation."""

    def deviation(t):
        return (schedule.alpha(t) ** 2 * 0.25 + schedule.sigma(t) ** 2).sqrt()

    def error(steps):
        times = schedule.time_grid(doubles(start), doubles(end), steps, "log_snr")
        x = ode.integrate(
            GaussianPrior(0.5), deviation(times[:1]), times, order, False, full_curvature
        )
        return abs(float(x - deviation(times[-1])))

    measured = math.log2(error(80) / error(160))
    # The Gaussian's symmetry can cancel the leading term of the full third-order scheme.
    assert rate - 0.15 < measured < rate + (1.1 if full_curvature else 0.15)


@pytest.mark.parametrize("order", [1, 2, 3])
def test_round_trip_error_falls_at_the_order(order):
    denoise = mixture_denoiser(doubles(0.4, 0.6), 2 * torch.randn(2, 8).double(), doubles(0.5, 0.8))
    x, solver = (
        2 * torch.randn(1, 8).double(),
        Solver(sampling=order, inversion=order, grid="log_snr"),
    )

    def error(steps):
        noise = ode.invert(denoise, x, doubles(0.001), steps, solver)
        return float((ode.sample(denoise, noise, doubles(1), steps, solver) - x).norm())

    assert math.log2(error(160) / error(320)) > order - 0.3


def test_naive_inversion_is_the_papers_formula():
    x, start, top, prior = doubles(0.7)[None], doubles(0.3), doubles(1), GaussianPrior(0.5, 0.2)
    (a0, a1), (s0, s1) = schedule.alpha(doubles(0.3, 1)), schedule.sigma(doubles(0.3, 1))
    expected = s1 / s0 * x + s1 * (a1 / s1 - a0 / s0) * prior(x / a1, schedule.noise_level(top))
    torch.testing.assert_close(ode.invert(prior, x, start, 1, Solver(inversion="naive")), expected)


@pytest.mark.parametrize("grid", ["time", "log_snr"])
@pytest.mark.parametrize("order", [1, 2, 3])
@pytest.mark.parametrize("steps", [1, 2, 12])
def test_a_journey_of_length_zero_changes_nothing(grid, order, steps):
    x, solver = torch.randn(1, 5), Solver(sampling=order, inversion=order, grid=grid)
    torch.testing.assert_close(ode.invert(GaussianPrior(), x, doubles(1), steps, solver), x)
    torch.testing.assert_close(ode.sample(GaussianPrior(), x, doubles(0.001), steps, solver), x)
