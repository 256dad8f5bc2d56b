"""What a preset's `figure` names, such as psnr_against_sigma. Nothing here draws."""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

from simdm_exp.components import suggestion
from simdm_exp.errors import UserError
from simdm_exp.report.summary import METRICS
from simdm_exp.study.configs import configure, settable_keys
from simdm_exp.study.presets import Job, Table

HEAT_MAP = "constants_heat_map"
COSTS = {"nfe": "network evaluations per image", "seconds": "seconds per image"}


class Axes(NamedTuple):
    score: str
    against: str  # a cost, or the key of a setting


def axes_of(figure: str, table: Table) -> Axes:
    """A setting may go by the end of its key, if the preset or else its runs have one such."""
    match = re.fullmatch(rf"({'|'.join(METRICS)})_against_([\w.]+)", str(figure))
    if not match:
        raise UserError(
            f"The table {table.name} asks for figure: {figure}. Write SCORE_against_X, as in "
            f"psnr_against_nfe. X is nfe, seconds or a setting, and SCORE "
            f"one of {', '.join(METRICS)}."
        )
    score, name = match.groups()
    if name in COSTS:
        return Axes(score, name)
    stated = {key for job in table.jobs for key in job.settings}
    known = {key for job in table.jobs for key in settable_keys(job.overrides)}
    for keys in (stated, known):
        found = sorted(key for key in keys if f".{key}".endswith(f".{name}"))
        if found[1:] and name not in found:
            raise UserError(f"figure: {figure} could mean {' or '.join(found)}. Write it in full.")
        if found:
            return Axes(score, name if name in found else found[0])
    hint = suggestion(name, {*COSTS, *(key.rpartition(".")[2] for key in known)})
    raise UserError(f"figure: {figure} names no setting of the table {table.name}.{hint}")


def check_figures(tables: Sequence[Table]) -> None:
    for table in tables:
        for figure in table.figures:
            if figure != HEAT_MAP:
                axes_of(figure, table)


def setting_of(job: Job, key: str) -> Any:
    """Its value in the job's run, or None if that has no such setting."""
    value: Any = configure(job).resolved() | {"samples": configure(job).draws}
    for step in key.split("."):
        value = value.get(step) if isinstance(value, dict) else None
    return value.get("name") if isinstance(value, dict) else value
