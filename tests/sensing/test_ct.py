import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from skimage.transform import radon

from benchmarks.ellipses import line_integrals, picture, random_ellipses
from simdm_exp.sensing.instruments.ct import interpolation
from simdm_exp.sensing.instruments.ct.beam import Beam
from simdm_exp.sensing.instruments.ct.projector import Projector, bytes_needed
from tests.support import CPU

SHUFFLED = np.random.default_rng(0).permutation(np.arange(0, 180, 2))
BEAMS = {
    "half a turn": Beam(np.radians(SHUFFLED), 64, 30.3),
    "both ends": Beam(np.radians(np.linspace(-90, 90, 91)), 65, 32),
    "axis near an edge": Beam(np.radians(np.arange(0, 360, 2)), 64, 12.2),
    "fan": Beam(np.radians(np.arange(360, 0, -2)), 64, 33.3, 100),
    "short fan": Beam(np.radians(np.arange(0, 220, 2)), 64, 31.5, 100),
}


def error(found, true):
    return np.linalg.norm(np.ravel(found) - np.ravel(true)) / np.linalg.norm(true)


def project(x, beam):
    return Projector(beam, len(x), CPU)(torch.tensor(x)[None]).view(-1, beam.cells).numpy()


@pytest.mark.parametrize("name", BEAMS)
def test_ellipses_project_as_in_closed_form_and_come_back(name):
    beam, ellipses = BEAMS[name], random_ellipses(28, 0)
    x, y = picture(ellipses, beam.cells), line_integrals(ellipses, beam)
    assert error(project(x, beam), y) < 0.012
    y[5, 30] = np.nan
    back = Projector(beam, beam.cells, CPU).plain(torch.tensor(y).view(1, -1)).numpy()
    assert error(back, x) < 0.08
    assert back.sum() == pytest.approx(x.sum(), rel=0.005)


def test_it_agrees_with_scikit_image_within_that_ones_own_error_and_is_more_exact():
    beam, ellipses = Beam(np.radians(SHUFFLED), 65, 32), random_ellipses(28, 1)
    x, true = picture(ellipses, 65), line_integrals(ellipses, beam)
    ours, theirs = project(x, beam), radon(x, SHUFFLED).T
    assert error(ours, theirs) < error(theirs, true) < 0.01
    assert error(ours, true) < 0.8 * error(theirs, true)


def test_a_square_has_no_ripple_at_45_degrees():
    s = np.arange(64) - 31.2
    view = project(np.ones((64, 64)), Beam(np.radians([45.0]), 64, 31.2))[0]
    assert np.abs(view - (64 * 2**0.5 - 2 * np.abs(s)))[np.abs(s) > 2].max() < 0.05


@given(st.integers(16, 31), st.integers(16, 31), st.floats(0, 15), st.sampled_from([None, 50.0]))
def test_the_transpose_is_exact(side, cells, centre, source):
    angles = np.random.default_rng(side).uniform(-7, 7, 3)
    projector = Projector(Beam(np.append(angles, [0, np.pi / 2]), cells, centre, source), side, CPU)
    x, g = torch.randn(3, projector.n).double(), torch.randn(3, projector.m).double()
    assert torch.allclose(projector(x) @ g.T, x @ projector.adjoint(g).T, atol=1e-9, rtol=0)
    assert torch.allclose(projector(x[:1].float()).double(), projector(x)[:1], atol=1e-3)


@pytest.mark.parametrize("held", [0, 5000])
def test_entries_that_are_not_held_give_the_same_products(monkeypatch, held):
    whole = Projector(BEAMS["short fan"], 24, CPU)
    monkeypatch.setattr(interpolation, "MOST_HELD", held)
    monkeypatch.setattr(interpolation, "BLOCK_ENTRIES", 20_000)
    part = Projector(BEAMS["short fan"], 24, CPU)
    x, g = torch.randn(2, whole.n).double(), torch.randn(2, whole.m).double()
    assert torch.allclose(part(x), whole(x), atol=1e-4)
    assert torch.allclose(part.adjoint(g), whole.adjoint(g), atol=1e-3)


def test_the_entries_moments_are_those_of_the_matrix():
    projector = Projector(Beam(np.radians(np.arange(5, 180, 19)), 20, 9.2), 20, CPU)
    matrix = projector.adjoint(torch.eye(projector.m)).numpy()
    assert projector.entry_moments() == pytest.approx((matrix.mean(), matrix.std()), rel=0.02)
    assert error(projector.row_energy.numpy(), (matrix**2).sum(1)) < 0.1


def test_2048_cells_need_a_few_gigabytes_however_many_views():
    assert bytes_needed(Beam(np.linspace(0, np.pi, 4000), 2048, 1000), 2048) < 5e9
