"""Anyone's method can bring its own verdict."""

import copy

import numpy as np
import pytest
import torch

from simdm_exp import recover_with_diagnostics
from simdm_exp.methods.base import Method
from simdm_exp.methods.estimate import Estimate, Note
from simdm_exp.methods.ours.sim_amp import SimAmp
from simdm_exp.methods.ours.sim_pnp import SimPnp
from simdm_exp.recovery.task import Task
from simdm_exp.sensing.links import Linear
from tests.support import make_problem

PICTURE = torch.linspace(-0.8, 0.8, 256).view(1, 1, 16, 16)
A = np.random.default_rng(0).normal(size=(300, 256))
Y = A @ PICTURE.flatten().numpy()


class Fixed(Method):
    error: float | None = None
    fatal: bool = False

    def title(self, link=None):
        return "Fixed"

    def solve(self, problem, prior):
        error = None if self.error is None else problem.full(self.error)
        note = Note(problem.full(True, torch.bool), "The lamp was warm.", self.fatal)
        return Estimate(PICTURE, error, notes=[note])


@pytest.mark.parametrize(
    ("angle", "verdict"), [(5, "reliable"), (25, "right in outline"), (60, "not to be trusted")]
)
def test_a_methods_own_error_gives_the_verdict(angle, verdict):
    error = float(PICTURE.square().mean() * np.tan(np.radians(angle)) ** 2)
    recovery = recover_with_diagnostics(A, Y, (16, 16), method=Fixed(error=error))
    assert recovery.detail_error[0] == pytest.approx(angle, abs=0.01)
    assert (recovery.verdict[0], recovery.notes[0]) == (verdict, "The lamp was warm.")


@pytest.mark.parametrize(("fatal", "verdict"), [(False, "reliable"), (True, "not to be trusted")])
def test_without_an_error_it_is_judged_and_its_notes_are_kept(fatal, verdict):
    recovery = recover_with_diagnostics(A, Y, (16, 16), method=Fixed(fatal=fatal))
    assert (recovery.verdict[0], recovery.notes[0]) == (verdict, "The lamp was warm.")
    assert recovery.detail_error[0] > 0


def test_a_method_defines_either_of_the_two():
    class Plain(Fixed):
        solve = Method.solve

    class Called(Plain):
        def __call__(self, problem, prior):
            return PICTURE

    problem = make_problem(PICTURE, Linear(), 40)
    assert Fixed()(problem, None) is PICTURE
    assert Called().solve(problem, None).images is PICTURE
    with pytest.raises(NotImplementedError, match="neither"):
        Plain().solve(problem, None)


@pytest.mark.parametrize("helper", [lambda self: PICTURE, lambda self, problem, prior: PICTURE])
def test_a_solve_that_means_something_else_is_left_to_its_method(helper):
    class Older(Fixed):
        solve = helper

        def __call__(self, problem, prior):
            return PICTURE

    recovery = recover_with_diagnostics(A, Y, (16, 16), method=Older())
    np.testing.assert_allclose(recovery.images, (PICTURE + 1) / 2)


@pytest.mark.parametrize(("method", "fields"), [(SimAmp(nfe=3), 3), (SimPnp(nfe=2), 8)])
def test_our_results_are_estimates_that_still_unpack(method, fields, prior):
    with torch.no_grad():
        result = method.solve(make_problem(PICTURE, Linear(), 100), prior)
    images, *others = result
    assert isinstance(result, Estimate)
    assert (images is result.images, len(others)) == (True, fields - 1)
    assert torch.equal(copy.deepcopy(result).error, result.error)
    assert result._replace(images=None).z is result.z


def test_examining_a_matrix_does_not_change_it():
    task = Task(np.linalg.qr(A[:200].T)[0].T, Y[:200], (16, 16), {})
    assert task.traits.standard.orthogonal_rows
    assert not task.observation.standard.orthogonal_rows
