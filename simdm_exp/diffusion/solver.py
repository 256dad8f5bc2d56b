"""Which numerical schemes sample and invert: the `solver` configuration group."""

from typing import Literal

from simdm_exp.settings import Settings

Order = Literal[1, 2, 3]
Spacing = Literal["time", "log_snr"]


class Solver(Settings):
    """The default is the paper's pair: DDIM sampling and DM2M inversion."""

    sampling: Order = 1
    inversion: Literal[1, 2, 3, "naive"] = 2
    grid: Spacing = "time"
    # DPM-Solver++'s third-order step has half of the second-derivative term, so that it converges
    # at second order. This restores the other half.
    full_curvature: bool = False
    # `exact` lays all steps between the start and the end. `grid` is the paper's definition: they
    # span the whole schedule, and a run takes only those from the grid point beside its start.
    start: Literal["exact", "grid"] = "exact"
