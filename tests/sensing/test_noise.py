import pytest
import torch

from simdm_exp import GaussianNoise, Link, NoiseModel, PoissonNoise
from simdm_exp.randomness import Noise
from simdm_exp.sensing.links import Linear, OneBit, Tanh
from tests.support import CPU


class Speckle(NoiseModel):
    def sample(self, clean, noise):
        return clean * (1 + 0.1 * noise.normal(clean.shape[1]))


@pytest.mark.parametrize(
    ("model", "variance"),
    [
        (GaussianNoise(sigma=0.2), 0.04),
        (PoissonNoise(photons=10, background=1, sigma=0.1), 3 / 10 + 0.01),
        (Speckle(), 0.04),
    ],
)
def test_readings_have_the_variance_that_methods_are_told(model, variance):
    link, z = Linear(noise_model=model), torch.full((2, 4000), 2.0, dtype=torch.float64)
    y = link.observe(z, Noise([0, 1], CPU))
    assert float(y.mean()) == pytest.approx(2, abs=0.02)
    assert float(y.var()) == pytest.approx(variance, rel=0.06)
    assert float(link.noise_variance(y).mean()) == pytest.approx(variance, rel=0.03)
    assert torch.equal(link.observe(z[1:], Noise([1], CPU)), y[1:])


def test_a_quantisers_noise_counts_at_its_edge():
    link = OneBit(threshold=0.5, noise_model=PoissonNoise(photons=10, background=4))
    assert link.noise_variance(torch.tensor([[-1.0, 1.0]]))[0].tolist() == pytest.approx([0.45] * 2)


def test_a_link_needs_only_its_function():
    class Own(Link):
        def __call__(self, z):
            return z.tanh()

    class Noisy(Own):
        def observe(self, z, noise):
            return self(z) + noise.uniform(z.shape[1])

    z = torch.linspace(-2, 2, 9)
    with torch.no_grad():
        torch.testing.assert_close(Own().slope(z), Tanh().slope(z))
    assert Own().has_gaussian_noise
    assert not Noisy().noise_is_known
