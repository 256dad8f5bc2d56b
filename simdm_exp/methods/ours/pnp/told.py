"""The calibration of a method that is told the link, the noise and the image's norm."""

from torch import Tensor

from simdm_exp.methods.base import Problem
from simdm_exp.methods.intervals import intervals_of_link, require_increasing
from simdm_exp.methods.ours.pnp._intervals import Intervals
from simdm_exp.methods.ours.pnp.calibration import Calibration, from_intervals
from simdm_exp.methods.ours.pnp.model import GaussianProcess
from simdm_exp.sensing.links import Link

__all__ = ["cells_of_link", "require_increasing", "told"]


def told(model: GaussianProcess, problem: Problem, offset: float) -> Calibration:
    """For one image, with y = f(A x / ||x||)."""
    assert problem.link is not None
    assert problem.norms is not None
    low, high, noise = cells_of_link(problem.link, problem.y)
    norm = problem.norms.double()
    return from_intervals(model, Intervals(norm * low, norm * high, norm**2 * noise), offset)


def cells_of_link(link: Link, y: Tensor) -> Intervals:
    return Intervals(*intervals_of_link(link, y))
