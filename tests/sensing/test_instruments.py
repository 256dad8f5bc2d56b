import numpy as np
import pytest
import scipy.linalg
import scipy.signal
import scipy.sparse
import scipy.sparse.linalg
import torch
from hypothesis import given
from hypothesis import strategies as st

from simdm_exp.errors import UserError
from simdm_exp.sensing.instruments import simulated
from simdm_exp.sensing.instruments.adapters import from_linear_operator
from simdm_exp.sensing.instruments.combinations import (
    Paired,
    PerChannel,
    Reordered,
    Selected,
    standardised,
)
from simdm_exp.sensing.instruments.convolution import Convolution
from simdm_exp.sensing.instruments.hadamard import Hadamard, hadamard_transform, sequency_order
from simdm_exp.sensing.instruments.sparse import SparseOperator
from tests.support import CPU

MATRIX = scipy.sparse.random_array((20, 48), density=0.3, rng=0).toarray()
MATRIX /= MATRIX.max()
SPARSE = SparseOperator(scipy.sparse.coo_matrix(MATRIX), CPU)
SIMULATED = ("hadamard", "speckle", "blur", "radon", "mask")


def entries(operator):
    """The matrix, after checking that the adjoint is its transpose."""
    forward = operator(torch.eye(operator.n, dtype=torch.float64)).T
    backward = operator.adjoint(torch.eye(operator.m, dtype=torch.float64))
    torch.testing.assert_close(forward, backward, atol=1e-5, rtol=1e-5)
    return forward.numpy()


@pytest.mark.parametrize("n", [2, 32, 64, 2048])
def test_the_fast_transform_is_sylvesters(n):
    x = torch.randn(3, n, dtype=torch.float64)
    np.testing.assert_allclose(hadamard_transform(x), x.numpy() @ scipy.linalg.hadamard(n))


def test_sequency_order_goes_from_coarse_to_fine():
    patterns = entries(Hadamard(sequency_order(4, 8), 32, CPU)).reshape(32, 4, 8)
    changes = [((p[1:, 0] != p[:-1, 0]).sum(), (p[0, 1:] != p[0, :-1]).sum()) for p in patterns]
    assert changes == sorted(np.ndindex(4, 8), key=lambda pair: (sum(pair), pair[0]))


@given(st.lists(st.integers(1, 7), min_size=6, max_size=6))
def test_convolution_is_the_centre_of_the_full_one(sides):
    kernel, scene, sensor = sides[:2], sides[2:4], sides[4:]
    psf, x = torch.rand(1, *kernel), torch.rand(1, *scene)
    operator = Convolution(psf, (1, *scene), tuple(sensor), CPU)
    full = np.pad(scipy.signal.convolve2d(x[0], psf[0]), 8)
    top, left = (
        8 + k // 2 + n // 2 - s // 2 for k, n, s in zip(kernel, scene, sensor, strict=True)
    )
    expected = full[top : top + sensor[0], left : left + sensor[1]]
    np.testing.assert_allclose(entries(operator) @ x.numpy().ravel(), expected.ravel(), atol=1e-4)


@pytest.mark.parametrize(
    ("operator", "expected"),
    [
        (SPARSE, MATRIX),
        (SparseOperator(torch.tensor(1e-50 * MATRIX).to_sparse(), CPU), MATRIX),
        (Paired(SPARSE, "alternating"), MATRIX[::2] - MATRIX[1::2]),
        (Paired(SPARSE, "halves"), MATRIX[:10] - MATRIX[10:]),
        (Selected(SPARSE, torch.tensor([7, 2])), MATRIX[[7, 2]]),
        (Reordered(SPARSE, torch.arange(48).roll(-1)), np.roll(MATRIX, 1, axis=1)),
        (PerChannel(SPARSE, 3, 58), np.kron(np.eye(3), MATRIX)[:58]),
        (standardised(SPARSE), (MATRIX - MATRIX.mean()) / MATRIX.std()),
    ],
)
def test_combinations(operator, expected):
    np.testing.assert_allclose(entries(operator), expected, atol=1e-6)


@pytest.mark.parametrize("name", SIMULATED)
def test_a_simulated_instrument_has_m_rows_and_readings_of_about_unit_size(name, images):
    assert entries(getattr(simulated, name)(100, 3 * 16 * 16, 0, CPU, 16)).shape == (100, 768)
    operator = getattr(simulated, name)(768, 3072, 0, CPU, 32)
    z = operator(torch.nn.functional.normalize(images.flatten(1)))
    assert 0.6 < z.square().mean().sqrt() < 1.6


def test_every_view_holds_the_whole_mass_of_a_disc_at_its_centre():
    disc = np.hypot(*(np.indices((32, 32)) - 15.5)) < 12
    views = (simulated.parallel_beam(32, 32, 7, 32) @ disc.ravel()).reshape(7, 32)
    np.testing.assert_allclose(views.sum(1), disc.sum())
    np.testing.assert_allclose(views @ np.arange(32) / disc.sum(), 15.5)


@pytest.mark.parametrize("name", SIMULATED)
def test_methods_that_need_an_iid_matrix_say_so(quick_run, name):
    with pytest.raises(UserError, match=r"needs an A with i\.i\.d\. entries.*sim_pnp"):
        quick_run(f"operator={name}", "method=sim_amp")


@pytest.mark.parametrize(
    ("forward", "adjoint", "cause"),
    [
        (MATRIX.dot, np.linalg.pinv(MATRIX).dot, "adjoint is wrong.*misses by"),
        (MATRIX.dot, lambda g: (MATRIX.T @ g)[::-1], "adjoint is wrong"),
        (MATRIX.dot, lambda g: 48 * MATRIX.T @ g, "48 times what it should be"),
        (MATRIX.dot, lambda g: np.zeros(48), "gives 0"),
        (MATRIX.dot, None, "adjoint failed"),
        (lambda x: np.tanh(MATRIX @ x), MATRIX.T.dot, "not linear"),
        (lambda x: np.zeros(20), MATRIX.T.dot, "measures nothing"),
        (lambda x: np.full(20, np.nan), MATRIX.T.dot, "NaN"),
        (lambda x: x[:19], MATRIX.T.dot, "A x failed"),
    ],
)
def test_a_bad_operator_gets_one_line(forward, adjoint, cause):
    source = scipy.sparse.linalg.LinearOperator(MATRIX.shape, forward, adjoint, dtype=float)
    with pytest.raises(UserError, match=rf"^[^\n]*{cause}[^\n]*$"):
        from_linear_operator(source, CPU).verify()
