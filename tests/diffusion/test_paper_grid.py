"""`solver=paper_grid` against the paper's equations, written out step by step."""

import pytest
import torch

from simdm_exp.diffusion import ode, schedule
from simdm_exp.diffusion.schedule import alpha, log_snr, sigma
from simdm_exp.diffusion.solver import Solver
from simdm_exp.experiment.configure import compose

N = 12
T = torch.linspace(1, 0.001, N + 1, dtype=torch.float64)  # t_0 > ... > t_N
GRID = Solver(start="grid")
STARTS = torch.tensor([1, 0.97, 0.44, 0.43, 0.3, 0.02, 0.001], dtype=torch.float64)


def denoise(x, s, labels=None):
    shift = 0 if labels is None else labels.view(-1, 1, 1, 1)
    return torch.tanh(x / (1 + s.view(-1, 1, 1, 1) ** 2) + shift)


def x_theta(x, t):
    return denoise(x / alpha(t), sigma(t) / alpha(t))


def ddim(x, t, to):
    ratio = alpha(to) / sigma(to) - alpha(t) / sigma(t)
    return sigma(to) / sigma(t) * x + sigma(to) * ratio * x_theta(x, t)


def partial_sampling(x, t):
    first = max(i for i in range(1, N + 1) if T[i - 1] >= t)
    for i in range(first, N + 1):
        x = ddim(x, T[i - 1], T[i])
    return x


def partial_inversion(x, t):
    """DM2M, whose opening step has no history and is DDIM's."""
    first = min(j for j in range(1, N + 1) if T[j] <= t)
    before, x = x, ddim(x, T[first], T[first - 1])
    for j in range(first - 1, 0, -1):
        h = log_snr(T[j - 1]) - log_snr(T[j])
        r = (log_snr(T[j]) - log_snr(T[j + 1])) / h
        mixed = (1 + 1 / (2 * r)) * x_theta(x, T[j]) - x_theta(before, T[j + 1]) / (2 * r)
        before, x = x, sigma(T[j - 1]) / sigma(T[j]) * x - alpha(T[j - 1]) * (-h).expm1() * mixed
    return x


@pytest.mark.parametrize(
    ("run", "equations"), [(ode.sample, partial_sampling), (ode.invert, partial_inversion)]
)
def test_each_image_follows_the_equations_from_its_own_start(run, equations):
    x = torch.randn(len(STARTS), 1, 2, 2, dtype=torch.float64)
    expected = torch.cat([equations(image[None], t) for image, t in zip(x, STARTS, strict=True)])
    torch.testing.assert_close(run(denoise, x, STARTS, N, GRID), expected, atol=1e-10, rtol=0)


@pytest.mark.parametrize("end", [schedule.T_MIN, schedule.T_MAX])
def test_a_start_on_a_grid_point_stays_there(end):
    point = schedule.time_grid(T[:1], T[-1:], N, "time")[5]
    ((_, times),) = schedule.fixed_grid_runs(point, end, N, "time")
    assert times[[0, -1], 0].tolist() == [point.item(), end]


def test_labels_stay_with_their_images():
    x, labels = torch.randn(len(STARTS), 1, 2, 2, dtype=torch.float64), torch.arange(len(STARTS))
    together = ode.sample(ode.Conditioned(denoise, labels), x, STARTS, N, GRID)
    alone = ode.sample(ode.Conditioned(denoise, labels[4:5]), x[4:5], STARTS[4:5], N, GRID)
    torch.testing.assert_close(together[4:5], alone)


@pytest.mark.parametrize(("method", "nfe", "run"), [("sim_dms", 50, 22), ("sim_dmis", 15, 13)])
def test_the_nfe_is_counted_as_run(quick_run, method, nfe, run):
    """t* = 0.438: 22 of 50 steps lie below, and 3 of 5 above, before 10 on the way down."""
    constants = ["method.c_s=55", "method.c_s_prime=55", "measurement.m=500"]
    result = quick_run(f"method={method}", f"method.nfe={nfe}", "solver=paper_grid", *constants)
    assert result.summary["nfe"] == run
    assert result.summary["method"].endswith("(paper's grid)")


def test_the_default_is_the_exact_start_and_has_its_own_folder(quick_run):
    assert compose([]).resolved()["solver"]["start"] == "exact"
    assert quick_run().folder != quick_run("solver=paper_grid").folder
