"""Parts of a batch of measurements."""

from dataclasses import replace

import torch
from torch import Tensor

from simdm_exp.methods.base import Problem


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
