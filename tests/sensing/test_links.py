import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from simdm_exp.randomness import Noise
from simdm_exp.sensing.links import Cubic, Linear, OneBit, Sine, Tanh, Uniform
from tests.support import CPU, make_problem


def test_noise_enters_where_the_paper_puts_it():
    z, e = 0.2 * torch.randn(1, 500), 0.05 * Noise([3], CPU).normal(500)
    assert torch.equal(OneBit().observe(z, Noise([3], CPU)), torch.sign(z + e))
    assert torch.equal(Cubic().observe(z, Noise([3], CPU)), z**3 + e)


def test_a_tenth_of_the_bits_flip():
    y = OneBit(flip=0.1).observe(torch.ones(1, 20000), Noise([0], CPU))
    assert (y < 0).float().mean() == pytest.approx(0.1, abs=0.01)


@pytest.mark.parametrize("link", [Linear(), Cubic(), Tanh(gain=2), Sine()])
def test_slopes_are_derivatives(link):
    z = torch.randn(50, requires_grad=True)
    torch.testing.assert_close(link.slope(z), torch.autograd.grad(link(z).sum(), z)[0])


@given(st.integers(1, 8), st.floats(0.5, 4))
def test_a_quantised_value_names_the_cell_that_it_came_from(bits, limit):
    link, z = Uniform(bits=bits, limit=limit), torch.linspace(-5, 5, 6001).double()
    low, high = link.cell(link(z))
    assert len(link(z).unique()) == 2**bits
    assert ((low - 1e-9 <= z) & (z <= high + 1e-9)).all()
    assert [low[0], high[-1]] == [-torch.inf, torch.inf]


def test_the_image_is_flattened_and_normalised(images):
    problem = make_problem(images, Linear(sigma=0), 20)
    x = images.reshape(4, -1)
    torch.testing.assert_close(
        problem.y, x / x.norm(dim=1, keepdim=True) @ problem.operator.rows(0, 20).T
    )
