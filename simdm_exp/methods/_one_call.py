"""The control for the paper's methods: one call of the denoiser on the back-projection."""

import math

from torch import Tensor

from simdm_exp.methods.back_projection import project
from simdm_exp.methods.base import Method, Problem
from simdm_exp.priors.base import Denoiser
from simdm_exp.sensing.links import Link
from simdm_exp.settings import Shape
from simdm_exp.tensors import per_image


class OneCall(Method):
    """D(g b, g / sqrt(m)), with g = R / mu for the prior's typical norm R.

    b = A^T y / m is about mu x / |x| + noise / sqrt(m). So g b is the image plus white noise of
    deviation g / sqrt(m), and the denoiser returns its posterior mean. Nothing is tuned.
    """

    needs_iid = True

    def title(self, link: Link | None = None) -> str:
        return "One call"

    def planned_nfe(self, shape: Shape) -> int:
        return 1

    def __call__(self, problem: Problem, prior: Denoiser) -> Tensor:
        _, b, mu = project(problem, prior)
        g = prior.typical_norm(problem.shape) / mu
        return problem.denoiser(prior)(per_image(g, b) * b, g / math.sqrt(problem.operator.m))
