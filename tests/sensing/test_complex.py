import numpy as np
import pytest
import scipy.stats
import torch

from simdm_exp.errors import UserError
from simdm_exp.randomness import Noise
from simdm_exp.sensing import dense, operator
from simdm_exp.sensing.complex import (
    CodedDiffraction,
    ComplexGaussianOperator,
    coded_diffraction,
    recognise_frame,
)
from simdm_exp.sensing.dense import DenseOperator
from simdm_exp.sensing.even_links import Magnitude, MagnitudeBit
from simdm_exp.sensing.gaussian import GaussianOperator
from simdm_exp.sensing.links import OneBit
from simdm_exp.sensing.measure import measure
from tests.support import CPU

M, N, SIZE = 150, 360, (18, 20)
RANDOM = np.random.default_rng(0)
ENTRIES = RANDOM.standard_normal((M, N)) + 1j * RANDOM.standard_normal((M, N))
PHASES = np.exp(2j * np.pi * RANDOM.random((2, *SIZE)))
OPERATORS = {
    "Gaussian": lambda: ComplexGaussianOperator(M, N, 0, CPU),
    "Gaussian, streamed": lambda: ComplexGaussianOperator(M, N, 0, CPU, 0),
    "array": lambda: DenseOperator(1e-20 * ENTRIES, CPU),
    "conjugate view, streamed": lambda: DenseOperator(torch.from_numpy(ENTRIES).conj(), CPU),
    "part of a pattern": lambda: coded_diffraction(M, N, 0, CPU, SIZE),
    "two centred patterns": lambda: CodedDiffraction(PHASES, CPU, centred=True),
}


@pytest.fixture(params=OPERATORS)
def matrix(request, monkeypatch):
    monkeypatch.setattr(operator, "BLOCK_ENTRIES", 16 * N)
    monkeypatch.setattr(operator, "CPU_TILE_COLUMNS", 150)
    if "streamed" in request.param:
        monkeypatch.setattr(dense, "HELD_SHARE", 0)
    return OPERATORS[request.param]()


def entries(matrix):
    return matrix(torch.eye(matrix.n).double()).T


def test_the_adjoint_is_the_real_part_and_gives_the_gradient(matrix):
    x = torch.randn(2, N, dtype=torch.float64, requires_grad=True)
    g = torch.randn(2, matrix.m, dtype=torch.complex128)
    expected = (g @ entries(matrix).conj()).real
    torch.testing.assert_close(matrix.adjoint(g), expected)
    torch.testing.assert_close(torch.autograd.grad(matrix(x), x, g)[0], expected)


def test_the_real_form_has_the_parts_of_each_row_at_unit_variance(matrix):
    a, real = entries(matrix), entries(matrix.real_form)
    torch.testing.assert_close(torch.complex(real[::2], real[1::2]), 2**0.5 * a)
    g = torch.randn(2, 2 * matrix.m).double()
    torch.testing.assert_close(matrix.real_form.adjoint(g), g @ real)
    assert real.var() == pytest.approx(1, abs=0.02)
    assert torch.linalg.matrix_norm(real, 2) == pytest.approx(matrix.real_form.norm, rel=0.05)
    torch.testing.assert_close(matrix.row_energy, a.abs().square().sum(1).float())


def test_a_stored_matrix_is_scaled_but_keeps_its_mean_and_follows_the_pixel_order(tmp_path):
    given, order = (ENTRIES + 0.3).astype(">c8"), torch.randperm(N)
    np.save(tmp_path / "A.npy", np.asfortranarray(given))
    matrix = DenseOperator(np.load(tmp_path / "A.npy", mmap_mode="r"), CPU, order)
    expected = given / np.sqrt(np.mean(abs(given) ** 2))
    np.testing.assert_allclose(entries(matrix)[:, order], expected, atol=1e-5)


def test_a_real_matrix_stored_as_complex_is_real_and_an_even_link_sees_it_uncentred():
    given = ENTRIES.real + 0.2
    matrix, g = DenseOperator(given + 0j, CPU), torch.randn(1, M).double()
    assert not matrix.is_complex
    expected = torch.from_numpy(given / given.std())
    torch.testing.assert_close(entries(matrix.real_form), expected, atol=1e-5, rtol=0)
    torch.testing.assert_close(matrix.real_form.adjoint(g), g @ expected, atol=1e-4, rtol=0)
    torch.testing.assert_close(matrix.real_form.row_energy, expected.square().sum(1).float())


def test_coded_diffraction_is_numpys_transform_of_the_masked_picture():
    x = RANDOM.standard_normal(SIZE)
    fields = CodedDiffraction(3 * PHASES, CPU, centred=True)(torch.from_numpy(x)[None])
    expected = np.fft.fftshift(np.fft.fft2(PHASES * x), axes=(1, 2))
    np.testing.assert_allclose(fields[0], expected.ravel(), atol=1e-4)


@pytest.mark.parametrize(("m", "frame"), [(M, N), (N, N), (3 * N, 3 * N)])
def test_a_stored_diffraction_matrix_is_recognised_and_a_gaussian_one_is_not(m, frame):
    stored = entries(coded_diffraction(m, N, 0, CPU, SIZE))
    assert recognise_frame(DenseOperator(stored, CPU)) == frame
    assert recognise_frame(ComplexGaussianOperator(m, N, 0, CPU)) is None
    assert recognise_frame(GaussianOperator(m, N, 0, CPU)) is None


@pytest.mark.parametrize(
    ("masks", "message"),
    [
        (np.ones(SIZE), "plain Fourier"),
        (np.sign(PHASES.real), "real masks"),
        (np.angle(PHASES), "For angles"),
        (PHASES[0] * (RANDOM.random(SIZE) < 0.5), "unequal amounts"),
        (PHASES * np.array([1, 2])[:, None, None], "unequal amounts"),
        (PHASES * np.nan, "NaN"),
        (PHASES.ravel(), "shape"),
    ],
)
def test_masks_that_cannot_work_are_refused(masks, message):
    with pytest.raises(UserError, match=message):
        CodedDiffraction(masks, CPU)


def test_a_complex_matrix_needs_an_even_link():
    with pytest.raises(UserError, match="measurement=magnitude"):
        measure(torch.ones(1, N), ComplexGaussianOperator(M, N, 0, CPU), OneBit(), [0])


def test_even_links_see_only_the_amplitude():
    z, e = torch.randn(1, 500, dtype=torch.complex128), 0.05 * Noise([3], CPU).normal(500)
    camera = Magnitude(power=0.9, saturation=1.5).observe(z, Noise([3], CPU))
    torch.testing.assert_close(camera, z.abs().clamp(max=1.5) ** 0.9 + e)
    assert torch.equal(MagnitudeBit().observe(z, Noise([3], CPU)), (z.abs() + e - 1).sign())


def test_the_slope_is_the_derivative_in_the_amplitude():
    link, size = Magnitude(power=1.7, saturation=0.8), torch.rand(50, requires_grad=True)
    torch.testing.assert_close(link.slope(-size), torch.autograd.grad(link(size).sum(), size)[0])


def test_photons_are_counted_by_poissons_law():
    link = Magnitude(power=2, photons=8, sigma=0)
    counts = 8 * link.observe(torch.full((1, 20_000), -0.5).double(), Noise([0], CPU))
    shares = counts[0].round().long().bincount() / 20_000
    assert shares[:6].tolist() == pytest.approx(scipy.stats.poisson.pmf(range(6), 2), abs=0.01)
