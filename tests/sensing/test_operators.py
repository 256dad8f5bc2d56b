import numpy as np
import pytest
import scipy.stats
import torch
from hypothesis import given
from hypothesis import strategies as st

from simdm_exp import hardware
from simdm_exp.errors import UserError
from simdm_exp.sensing import dense, operator
from simdm_exp.sensing.dense import DenseOperator
from simdm_exp.sensing.gaussian import GaussianOperator
from simdm_exp.sensing.structured import StructuredOperator
from tests.support import CPU

M, N = 150, 403


def users(draw):
    return lambda: DenseOperator(draw(np.random.default_rng(0)), CPU)


OPERATORS = {
    "held": lambda: GaussianOperator(M, N, 0, CPU),
    "held in half precision": lambda: GaussianOperator(M, N, 0, CPU, 3 * M * N / 1e9),
    "partly held": lambda: GaussianOperator(M, N, 0, CPU, M * N / 1e9),
    "streamed": lambda: GaussianOperator(M, N, 0, CPU, 0),
    "structured": lambda: StructuredOperator(M, N, 0, CPU),
    "user's tiny Gaussian": users(lambda rng: 1e-30 * rng.standard_normal((M, N))),
    "user's booleans": users(lambda rng: rng.random((M, N)) < 0.5),
    "user's, streamed": users(lambda rng: rng.standard_normal((N, M)).T),
}


@pytest.fixture(params=OPERATORS)
def matrix(request, monkeypatch):
    monkeypatch.setattr(operator, "BLOCK_ENTRIES", 16 * N)
    monkeypatch.setattr(operator, "CPU_TILE_COLUMNS", 150)
    if "streamed" in request.param:
        monkeypatch.setattr(dense, "HELD_SHARE", 0)
    return OPERATORS[request.param]()


def entries(matrix):
    return matrix(torch.eye(matrix.n)).T


def test_adjoint_identity(matrix):
    x, g = torch.randn(3, N).double(), torch.randn(3, M).double()
    torch.testing.assert_close((matrix(x) * g).sum(1), (x * matrix.adjoint(g)).sum(1))


def test_moments_and_norms(matrix):
    a = entries(matrix)
    assert abs(a.mean()) < 0.02
    assert a.var() == pytest.approx(1, abs=0.02)
    assert torch.linalg.matrix_norm(a, 2) == pytest.approx(matrix.norm, rel=0.05)
    torch.testing.assert_close(matrix.row_energy, a.square().sum(1), rtol=1e-4, atol=0)


def test_the_row_factor_squares_to_the_gram_matrix(matrix):
    a, factor = entries(matrix), matrix.row_factor
    torch.testing.assert_close(factor @ factor.T, a @ a.T, rtol=0, atol=1e-2)


def test_gradients(matrix):
    x, g = torch.randn(2, N, requires_grad=True), torch.randn(2, M, requires_grad=True)
    torch.testing.assert_close(torch.autograd.grad(matrix(x), x, g)[0], matrix.adjoint(g))
    torch.testing.assert_close(torch.autograd.grad(matrix.adjoint(g), g, x)[0], matrix(x))


@given(st.integers(1, 200), st.floats(0, 5), st.integers(1, 3))
def test_the_gaussian_matrix_ignores_blocks_budget_and_threads(rows, bytes_per_entry, threads):
    expected = GaussianOperator(M, 1001, 0, CPU).rows(0, M)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(operator, "BLOCK_ENTRIES", rows * 1001)
        patch.setattr(torch, "get_num_threads", lambda: threads)
        matrix = GaussianOperator(M, 1001, 0, CPU, bytes_per_entry * M * 1001 / 1e9)
        assert matrix.held.nbytes <= bytes_per_entry * M * 1001 + 1
        assert torch.equal(entries(matrix), expected)


def test_entries_are_independent_gaussians_that_follow_the_seed():
    a, other = (GaussianOperator(500, 1000, seed, CPU).rows(0, 500).double() for seed in (0, 1))
    assert scipy.stats.kstest(a.flatten(), "norm").pvalue > 0.01
    assert a.pow(4).mean() == pytest.approx(3, abs=0.05)
    for neighbour in (a.roll(1, 0), a.roll(1, 1), a.roll(4, 1), other):
        assert abs((a * neighbour).mean()) < 0.005


def test_the_gaussian_matrix_is_stable_across_releases():
    """Records compare methods on one matrix, so its definition must never drift."""
    matrix = GaussianOperator(3, 5, 0, CPU)
    words = np.random.PCG64(1593596951798519699).random_raw(4).view("<u2")[:15]
    expected = scipy.stats.norm.ppf((words + 0.5) / 65536).astype(np.float16)
    assert matrix.rows(0, 3).flatten().tolist() == expected.tolist()


def test_a_batch_costs_one_pass(monkeypatch):
    matrix, visits = GaussianOperator(M, N, 0, CPU, 0), []
    rows = matrix.rows
    monkeypatch.setattr(matrix, "rows", lambda *span: visits.append(span) or rows(*span))
    matrix(torch.randn(9, N))
    assert visits == [(0, M)]


def test_what_cannot_fit_is_refused_before_allocating(monkeypatch):
    monkeypatch.setattr(hardware, "free_memory", lambda _: 10**9)
    with pytest.raises(UserError, match=r"needs 9\.9 GB.*operator\.memory_gb"):
        GaussianOperator(24576, 196608, 0, CPU, memory_gb=10)
    with pytest.raises(UserError, match="over the limit"):
        GaussianOperator(10**7, 10**7, 0, CPU)
    with pytest.raises(UserError, match="at most n=4"):
        StructuredOperator(5, 4, 0, CPU)
