"""From a method's `Estimate` to what a verdict needs, for every reading of the user's."""

import inspect
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Self

import torch
import torch.nn.functional as F
from torch import Tensor

from simdm_exp.methods._sensor import Sensor
from simdm_exp.methods.base import Method, Problem
from simdm_exp.methods.estimate import Estimate
from simdm_exp.priors.base import Prior
from simdm_exp.tensors import norms, without_margin


@dataclass
class Posterior:
    """What is known of each true picture, in pixels from -1 to 1."""

    pictures: Tensor  # the judge's own
    mean: Tensor
    error: Tensor  # (batch,): the expected squared distance of the truth from `mean`
    z: Tensor
    held_out: Tensor
    link: Tensor
    mirrored: bool = False
    notes: list[tuple[Tensor, str]] = field(default_factory=list)  # to whom, and what
    faults: list[tuple[Tensor, str]] = field(default_factory=list)  # these forbid any trust
    sensor: Sequence[Mapping[str, Any]] = ()  # for each picture, what was found of the sensor
    values: Tensor | None = None  # the pictures in the units of A and y
    calibration: Sequence[Sensor] = ()

    @classmethod
    def of(cls, estimate: Estimate, problem: Problem, offset: float) -> Self:
        """An estimate without an error of its own gets one of 0, which must not be shown."""
        y = problem.y
        z, link = torch.zeros_like(y), torch.full_like(y, math.nan)
        held_out = torch.zeros_like(y, dtype=torch.bool)
        if estimate.z is not None:
            z[:] = estimate.z.nan_to_num()
            held_out[:] = False if estimate.held_out is None else estimate.held_out
            if estimate.inverse_link is not None:
                size = z.square().mean(1, keepdim=True).sqrt().clamp_min(1e-30)
                z, link = z / size, estimate.inverse_link.to(y) / size
        if estimate.set_aside is not None:
            z = z.masked_fill(estimate.set_aside, math.nan)
        pictures = estimate.images - offset
        mean = pictures if estimate.mean is None else estimate.mean - offset
        error = problem.full(0) if estimate.error is None else estimate.error * problem.operator.n
        known = {name: getattr(estimate, name) for name in ("sensor", "values", "calibration")}
        posterior = cls(pictures, mean, error, z, held_out, link, estimate.mirrored, **known)
        posterior.take_notes(estimate)
        return posterior

    @classmethod
    def by(cls, method: Method, problem: Problem, prior: Prior) -> Self:
        return cls.of(solved_by(method, problem, prior), problem, prior.offset)

    def angles(self, pictures: Tensor, centred: bool, margin: tuple[int, int] = (0, 0)) -> Tensor:
        """The expected angle in degrees, about mid-grey or about each colour's own mean."""
        pictures, mean = (without_margin(x, margin) for x in (pictures, self.mean))
        error = self.error * mean[0].numel() / self.mean[0].numel()
        if centred:
            pictures, mean = (x - x.mean((2, 3), keepdim=True) for x in (pictures, mean))
        along = (F.normalize(pictures.flatten(1)) * mean.flatten(1)).sum(1)
        cosine = along / (norms(mean).square() + error).sqrt()
        return cosine.nan_to_num(0).clamp(-1, 1).acos().rad2deg()

    def take_notes(self, estimate: Estimate) -> None:
        for whom, text, fatal in estimate.notes:
            (self.faults if fatal else self.notes).append((whom.to(self.z.device), text))


def solved_by(method: Method, problem: Problem, prior: Prior) -> Estimate:
    try:  # a method may have a `solve` of its own that means something else
        inspect.signature(method.solve).bind(problem, prior)
    except TypeError:
        found = None
    else:
        found = method.solve(problem, prior)
    found = found if isinstance(found, Estimate) else Estimate(method(problem, prior))
    return found.to(problem.device)
