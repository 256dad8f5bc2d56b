"""Problems whose y still has an entry for each row of zeros that was taken out of A."""

import math
from dataclasses import replace

from torch import Tensor

from simdm_exp.methods.base import Method, Problem
from simdm_exp.methods.estimate import Estimate
from simdm_exp.priors.base import Prior
from simdm_exp.recovery.posterior import Posterior, solved_by
from simdm_exp.sensing.instruments.combinations import Selected


def _seeing_rows(problem: Problem) -> Tensor | slice:
    return problem.operator.kept if isinstance(problem.operator, Selected) else slice(None)


def seen(problem: Problem) -> Problem:
    return replace(problem, y=problem.y[:, _seeing_rows(problem)])


def estimate_by(method: Method, problem: Problem, prior: Prior) -> Estimate:
    return solved_by(method, seen(problem), prior)


def posterior_of(estimate: Estimate, problem: Problem, offset: float) -> Posterior:
    posterior = Posterior.of(estimate, seen(problem), offset)
    for name, absent in (("z", 0), ("held_out", False), ("link", math.nan)):
        whole = getattr(posterior, name).new_full(problem.y.shape, absent)
        whole[:, _seeing_rows(problem)] = getattr(posterior, name)
        setattr(posterior, name, whole)
    return posterior


def posterior_by(method: Method, problem: Problem, prior: Prior) -> Posterior:
    return posterior_of(estimate_by(method, problem, prior), problem, prior.offset)
