"""The calibration of a method that is told the link, the noise and the image's norm."""

from simdm_exp.methods.base import Problem
from simdm_exp.methods.intervals import intervals_of_link
from simdm_exp.methods.ours.pnp._intervals import Intervals
from simdm_exp.methods.ours.pnp.calibration import Calibration, from_intervals
from simdm_exp.methods.ours.pnp.model import GaussianProcess


def told(model: GaussianProcess, problem: Problem, offset: float) -> Calibration:
    """For one image, with y = f(A x / ||x||)."""
    assert problem.link is not None
    assert problem.norms is not None
    low, high, noise = intervals_of_link(problem.link, problem.y)
    norm = problem.norms.double()
    return from_intervals(model, Intervals(norm * low, norm * high, norm**2 * noise), offset)
