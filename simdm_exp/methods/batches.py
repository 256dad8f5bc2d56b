"""Parts of a batch of measurements, and their estimates joined again."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import fields, replace
from itertools import chain
from typing import Any

import torch
from torch import Tensor

from simdm_exp.methods.base import Problem
from simdm_exp.methods.estimate import Estimate, Note


def select(problem: Problem, images: Tensor | range) -> Problem:
    """`images` are positions in the batch."""
    positions = images.tolist() if torch.is_tensor(images) else list(images)
    norms, labels = (
        None if values is None else values[positions] for values in (problem.norms, problem.labels)
    )
    seeds = [problem.seeds[position] for position in positions]
    return replace(problem, y=problem.y[positions], seeds=seeds, norms=norms, labels=labels)


def split(problem: Problem, size: int) -> list[Problem]:
    everyone = range(len(problem.y))
    return [select(problem, everyone[start : start + size]) for start in everyone[::size]]


def joined(parts: Sequence[Estimate]) -> Estimate:
    """The estimate of a batch, from those of its parts. Notes with one text become one."""
    columns = {field.name: [getattr(p, field.name) for p in parts] for field in fields(Estimate)}
    known: dict[str, Any] = {k: torch.cat(v) for k, v in columns.items() if torch.is_tensor(v[0])}
    known |= {name: [*chain(*columns[name])] for name in ("sensor", "calibration")}
    nobody = torch.zeros(len(known["images"]), dtype=torch.bool, device=known["images"].device)
    notes, first = defaultdict[tuple[str, bool], Tensor](nobody.clone), 0
    for part in parts:
        for whom, text, fatal in part.notes:
            notes[text, fatal][first : first + len(whom)] |= whom
        first += len(part.images)
    return Estimate(**known, notes=[Note(whom, *said) for said, whom in notes.items()])
