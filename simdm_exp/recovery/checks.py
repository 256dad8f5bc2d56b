"""The refusals of an A that is far from i.i.d., and of a y that shows no picture."""

from simdm_exp.errors import UserError

LEAST_EVIDENCE = 4.0  # as a log-likelihood ratio; unrelated y pass less than once in fifty


def too_far(reason: str) -> UserError:
    return UserError(
        f"A is too far from an i.i.d. matrix: {reason}. This method needs independent random "
        "entries, such as Gaussian, +-1 or 0/1; method=auto takes any A under an increasing link."
    )


def no_linear_component(number: int) -> UserError:
    return UserError(
        f"y number {number} shows no detectable picture. Either there are too few measurements, "
        "or A, y and shape do not belong together, or it is phase retrieval, for which "
        "method=auto link=even tries harder. check=false goes on anyway."
    )
