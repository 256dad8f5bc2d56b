import numpy as np
import pytest
import scipy.optimize
import torch
from skimage.restoration import denoise_tv_chambolle
from torch.special import log_ndtr, ndtr

from simdm_exp.data.folders import DEMO
from simdm_exp.errors import UserError
from simdm_exp.methods.base import Problem
from simdm_exp.methods.baselines import tv
from simdm_exp.methods.baselines.tv import TotalVariation
from simdm_exp.methods.baselines.variation.admm import most_probable
from simdm_exp.methods.baselines.variation.likelihood import IntervalLikelihood
from simdm_exp.methods.ours.pnp._intervals import Intervals
from simdm_exp.methods.ours.pnp.calibration import from_intervals
from simdm_exp.methods.ours.pnp.model import GaussianProcess
from simdm_exp.sensing.gaussian import GaussianOperator
from simdm_exp.sensing.instruments import simulated
from simdm_exp.sensing.instruments.combinations import Affine
from simdm_exp.sensing.instruments.identity import Identity
from simdm_exp.sensing.links import Cubic, Linear, OneBit, Tanh, Uniform
from simdm_exp.sensing.measure import measure
from tests.support import CPU, GaussianPrior, load_images

SHAPE = (1, 16, 16)
GREY = load_images(DEMO, SHAPE)[:2]
NOISY = GREY[0] + 0.2 * torch.randn(SHAPE, generator=torch.Generator().manual_seed(0))
PIXELS = Identity(256, CPU)


def problem_for(operator, link, images):
    seeds, norms = range(len(images)), images.flatten(1).norm(dim=1)
    y = measure(images, operator, link, seeds)
    return Problem(operator, y, tuple(images.shape[1:]), seeds, link, norms)


def denoised_by_scikit_image():
    return denoise_tv_chambolle(NOISY[0].numpy(), 0.1, eps=1e-9, max_num_iter=2000)


def test_tv_solves_the_problem_that_scikit_image_does():
    method, t = TotalVariation(weight=10), NOISY.flatten()
    found = method.from_linear(PIXELS, SHAPE, t, 0.1**2, black=-torch.inf)
    np.testing.assert_allclose(found[0], denoised_by_scikit_image(), atol=0.005)
    assert method.from_linear(PIXELS, SHAPE, t, 0.1**2, black=0).min() == 0


def minimum_by_scipy(problem, weight, black):
    """L-BFGS-B on the exact likelihood, with the corner of TV rounded less and less."""
    low, high = problem.link.cell(problem.y[0].double())
    sigma, x = problem.link.sigma, np.zeros(problem.operator.n)

    def objective(pixels, rounding):
        x = torch.tensor(pixels).view(problem.shape).requires_grad_()
        z = problem.operator(x[None])[0] / problem.norms[0]
        if isinstance(problem.link, OneBit):
            fit = log_ndtr(problem.y[0] * (z - problem.link.threshold) / sigma)
        else:
            fit = (ndtr((high - z) / sigma) - ndtr((low - z) / sigma)).log()
        down, across = x.diff(dim=1, append=x[:, -1:]), x.diff(dim=2, append=x[:, :, -1:])
        value = weight * ((down**2 + across**2).sum(0) + rounding**2).sqrt().sum() - fit.sum()
        return value.item(), torch.autograd.grad(value, x)[0].flatten().numpy()

    for rounding in (1e-2, 1e-3, 1e-4):
        x = scipy.optimize.minimize(
            objective,
            x,
            (rounding,),
            "L-BFGS-B",
            jac=True,
            bounds=[(black, None)] * len(x),
            options={"ftol": 1e-12, "maxcor": 50},
        ).x
    return torch.tensor(x).view(1, *problem.shape).float()


@pytest.mark.parametrize("link", [OneBit(sigma=0.3, threshold=0.2), Uniform(sigma=0.5)], ids=str)
def test_it_finds_the_minimum_that_another_optimiser_does(link):
    """In colour, with a floor that binds."""
    problem = problem_for(GaussianOperator(150, 48, 0, CPU), link, load_images(DEMO, (3, 4, 4), 1))
    expected, norm = minimum_by_scipy(problem, weight=1.0, black=-0.2), problem.norms[0]
    low, high = link.cell(problem.y)
    variance = torch.full_like(low, link.sigma**2)
    likelihood = IntervalLikelihood(norm * low, norm * high, norm**2 * variance)
    found = most_probable(problem.operator, problem.shape, likelihood, 1.0, -0.2, 60)
    assert expected.min() == -0.2
    torch.testing.assert_close(found, expected, atol=0.003, rtol=0)


def test_from_bits_it_gives_that_minimum_at_the_norm_it_is_told():
    image = load_images(DEMO, (1, 6, 6), 1)
    problem = problem_for(GaussianOperator(100, 36, 0, CPU), OneBit(sigma=0.2), image)
    minimum = minimum_by_scipy(problem, weight=2.0, black=-1)
    found = TotalVariation(weight=2.0, softness=0)(problem, GaussianPrior())
    expected = (minimum * image.norm() / minimum.norm()).clamp_min(-1)
    assert minimum.norm() < 0.9 * image.norm()
    torch.testing.assert_close(found, expected, atol=0.005, rtol=0)


@pytest.mark.parametrize(
    ("name", "link"),
    [
        ("hadamard", Cubic()),
        ("speckle", OneBit()),
        ("blur", Tanh()),
        ("radon", Uniform()),
        ("mask", Linear(sigma=0)),
    ],
    ids=str,
)
def test_the_default_steps_converge(name, link):
    problem = problem_for(getattr(simulated, name)(100, 256, 0, CPU, 16), link, GREY[:1])
    found, later = (TotalVariation(weight=2, steps=s)(problem, GaussianPrior()) for s in (60, 180))
    assert (found - later).norm() < 0.01 * later.norm()
    assert (found - GREY[:1]).norm() < 0.7 * GREY[:1].norm()


@pytest.mark.parametrize(("gain", "unit"), [(1e4, 1.0), (1.0, 1e-3), (1e-3, 1e3)])
def test_the_units_of_the_operator_and_the_picture_do_not_matter(gain, unit):
    operator = simulated.radon(96, 256, 0, CPU, 16)
    t = operator(GREY + 1)
    expected = TotalVariation(weight=4, steps=5).from_linear(operator, SHAPE, t, 0.1, 0)
    found = TotalVariation(weight=4 / unit, steps=5).from_linear(
        Affine(operator, gain), SHAPE, gain * unit * t, 0.1 * (gain * unit) ** 2, 0
    )
    torch.testing.assert_close(found / unit, expected, atol=1e-3, rtol=0)


@pytest.mark.parametrize("level", [0.0, 0.7])
def test_a_flat_picture_stays_flat(level):
    found = TotalVariation().from_linear(PIXELS, SHAPE, torch.full((256,), level), 0.01, 0)
    torch.testing.assert_close(found, torch.full(SHAPE, level), atol=1e-4, rtol=0)


@pytest.mark.parametrize(
    ("t", "variance", "message"),
    [
        (torch.zeros(255), 1.0, "256 x 256"),
        (torch.full((256,), torch.nan), 1.0, "finite readings"),
        (torch.zeros(256), 0.0, "above 0"),
    ],
)
def test_readings_that_it_cannot_use_are_refused(t, variance, message):
    with pytest.raises(UserError, match=message):
        TotalVariation().from_linear(PIXELS, SHAPE, t, variance, 0)


def test_the_released_entries_solve_the_same_problem():
    model, t = GaussianProcess(PIXELS, SHAPE), NOISY.flatten()[None].double()
    sensor = from_intervals(model, Intervals(t, t, torch.full_like(t, 0.1**2)), 0.0)
    with pytest.deprecated_call():
        minimise, step = TotalVariation(weight=10, steps=100).minimise, tv.tv_step
    dual = torch.zeros(2, *SHAPE)
    for _ in range(50):
        stepped, dual = step(NOISY, 0.1, -9, dual)
    for found in (minimise(model, sensor, black=-9), stepped):
        np.testing.assert_allclose(found[0], denoised_by_scikit_image(), atol=0.01)
