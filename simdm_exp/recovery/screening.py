"""A first look at each vector of an i.i.d. A, before any solver runs."""

from typing import NamedTuple

import torch
from torch import Tensor

from simdm_exp.errors import UserError
from simdm_exp.methods.back_projection import linear_evidence
from simdm_exp.methods.base import Problem
from simdm_exp.methods.batches import select
from simdm_exp.methods.spectral import LEAST_QUADRATIC_EVIDENCE, quadratic_evidence
from simdm_exp.recovery.choice import Choice
from simdm_exp.recovery.traits import is_centred

LEAST_EVIDENCE = 4.0  # as a log-likelihood ratio; unrelated y pass less than once in fifty
PLAINLY_LINEAR = 1 / 8  # evidence per reading, above which the costly quadratic test is skipped


class Screening(NamedTuple):
    weak: Tensor  # it shows no picture
    even: Tensor  # it is to be recovered through an even link


def screen(problem: Problem, choice: Choice, offset: float, link: str) -> Screening:
    """`link` is the user's option. Nothing is marked for a method that calibrates."""
    even = problem.full(choice.even, torch.bool)
    if not choice.iid or choice.method.calibrates:
        return Screening(torch.zeros_like(even), even)
    linear = problem.full(0) if choice.even else linear_evidence(problem, offset).nan_to_num()
    quadratic = torch.zeros_like(linear)
    undecided = (linear < PLAINLY_LINEAR * problem.operator.m).nonzero()[:, 0]
    searching = link == "auto" and choice.method.for_even_link() is not None
    if len(undecided) and (choice.even or (searching and is_centred(problem.operator))):
        evidence = quadratic_evidence(select(problem, undecided), offset)
        quadratic[undecided] = evidence.nan_to_num().float()
    found = (quadratic >= LEAST_QUADRATIC_EVIDENCE) & (quadratic > linear)
    # Told that the link is even, the solver may succeed where this test is too weak to.
    weak = (quadratic < 0) if choice.even else ~found & (linear < LEAST_EVIDENCE)
    return Screening(weak, even | found)


def no_linear_component(number: int) -> UserError:
    return UserError(
        f"y number {number} shows no detectable picture. Either there are too few measurements, "
        "or A, y and shape do not belong together, or it is phase retrieval, for which "
        "method=auto link=even tries harder. check=false goes on anyway."
    )
