"""The method for photon counters, whose link and noise are known."""

import math
from typing import Annotated, Any, NamedTuple

import numpy as np
import torch
from pydantic import Field, InstanceOf
from torch import Tensor

from simdm_exp import hardware
from simdm_exp.methods.base import Method, Problem, Work
from simdm_exp.methods.batches import split
from simdm_exp.methods.estimate import Estimate, Note
from simdm_exp.methods.ours.photons import indirect, thinning
from simdm_exp.methods.ours.photons.counter import Counts
from simdm_exp.methods.ours.photons.defects import Defects, defects_of
from simdm_exp.methods.ours.photons.detector import Detector
from simdm_exp.methods.ours.photons.direct import LocalScoring
from simdm_exp.methods.ours.photons.network import Network
from simdm_exp.methods.ours.photons.pilot import pilot_of
from simdm_exp.methods.ours.pnp import tone
from simdm_exp.methods.ours.pnp.model import model_of
from simdm_exp.methods.ours.pnp.result import UNPREDICTABLE
from simdm_exp.priors.base import Denoiser
from simdm_exp.sensing.instruments.combinations import Selected
from simdm_exp.sensing.instruments.identity import Identity
from simdm_exp.sensing.links import Link
from simdm_exp.settings import Count, Positive, Shape

ROUNDS, LEVELS = 5, 24  # of the denoiser: for the identity, and for any other A
BYTES_PER_READING = 400
SATURATED_SHARE = 2e-4  # of the readings, from which it is worth a word
SATURATED = "Parts of it saturate the counter, and may be brighter than they are shown."
UNSTEADY = "Its frames differ by more than photon noise. Align them if the scene moves."


class _Found(NamedTuple):
    """What is found of one picture. Arrays of readings cover all the detector's rows."""

    light: np.ndarray
    mean: np.ndarray  # the light at strength 1, to which the error refers
    error: float
    z: np.ndarray
    predictable: bool = True


class PhotonPnp(Method):
    calibrates = True

    detector: InstanceOf[Detector]
    nfe: Annotated[Count, Field(ge=2)] | None = None
    faults: bool = True  # look for hot and dead pixels
    strength: Positive = 1.0  # above 1 it trusts the prior more, below 1 the readings
    same_sensor: bool = False  # all pictures of a batch are shown with one white

    def title(self, link: Link | None = None) -> str:
        return "SIM-PnP for photon counts (ours)"

    @property
    def shares_sensor(self) -> bool:
        return self.same_sensor

    @property
    def _is_direct(self) -> bool:
        return isinstance(self.detector.operator, Identity)

    @property
    def _rounds(self) -> int:
        return self.nfe or (ROUNDS if self._is_direct else LEVELS)

    def planned_nfe(self, shape: Shape) -> int:
        if not self._is_direct:
            return self._rounds
        return self._rounds * (1 + (self.strength != 1)) + thinning.ROUNDS + 2

    def planned_work(self, shape: Shape, m: int) -> Work:
        return Work(self.planned_nfe(shape), products=0 if self._is_direct else 24 * self._rounds)

    def planned_memory(self, shape: Shape, m: int) -> int:
        return BYTES_PER_READING * m

    @torch.no_grad()
    def solve(self, problem: Problem, prior: Denoiser) -> Estimate:
        needed = self.planned_memory(problem.shape, self.detector.operator.m)
        hardware.require_memory(needed, torch.device("cpu"), "A frame this large", "Use bin=.")
        rows = self.detector.rows_of(problem.operator)
        held_out = np.random.default_rng(problem.seeds[0]).random(self.detector.operator.m)
        held_out = held_out <= np.quantile(held_out[rows], thinning.HELD_OUT_SHARE)
        counts = [self.detector.counts(y, rows) for y in problem.y.cpu().numpy()]
        defects = [self._defects(each) for each in counts]
        counts = [
            each.without(hot | dead) for each, (hot, dead) in zip(counts, defects, strict=True)
        ]
        faults = [(int(hot.sum()), int(dead.sum())) for hot, dead in defects]
        solve = self._direct if self._is_direct else self._indirect
        found = [
            solve(each, Network(prior, one), held_out)
            for each, one in zip(counts, split(problem, 1), strict=True)
        ]

        def stacked(arrays: list[Any]) -> Tensor:
            return torch.from_numpy(np.array(arrays)).to(problem.device)

        def by_row(arrays: list[np.ndarray]) -> Tensor:
            return stacked([array.ravel()[rows] for array in arrays])

        light, mean, error, _, predictable = map(stacked, map(list, zip(*found, strict=True)))
        whites = [tone.extremes(x)[1] for x in ([mean] if self.same_sensor else mean)]
        scale = mean.new_tensor(whites).clamp_min(1e-30).view(-1, 1, 1, 1) / 2
        alone = torch.eye(len(faults), dtype=torch.bool, device=problem.device)
        return Estimate(
            (light / scale + prior.offset - 1).float(),
            ((error + self.detector.excess) / scale.flatten() ** 2).float(),
            (mean / scale + prior.offset - 1).float(),
            z=by_row([each.z for each in found]),
            held_out=by_row([held_out & each.present.ravel() for each in counts]),
            inverse_link=by_row([_inverse_link(each) for each in counts]),
            notes=[
                Note(~predictable, UNPREDICTABLE, fatal=True),
                Note(stacked(list(map(_saturates, counts, found))), SATURATED),
                Note(problem.full(self.detector.excess > 0, torch.bool), UNSTEADY),
                *(Note(alone[i], _set_aside(*n)) for i, n in enumerate(faults) if any(n)),
            ],
            set_aside=by_row([hot | dead for hot, dead in defects]),
            sensor=[self._sensor(*each) for each in faults],
            values=light.float(),
        )

    def _defects(self, counts: Counts) -> Defects:
        if self.faults and counts.mean.ndim == 3 and counts.mean.any():
            return defects_of(counts)
        return Defects(*np.zeros((2, *counts.mean.shape), bool))

    def _direct(self, counts: Counts, network: Network, held_out: np.ndarray) -> _Found:
        scoring = LocalScoring(counts, pilot_of(counts), network)
        mean = scoring.light(self._rounds)
        light = mean if self.strength == 1 else scoring.light(self._rounds, self.strength)
        z = np.where(held_out, scoring.pilot.from_others.ravel(), light.ravel())
        return _Found(light, mean, thinning.squared_error(scoring, mean), z)

    def _indirect(self, counts: Counts, network: Network, held_out: np.ndarray) -> _Found:
        problem, used = network.problem, counts.present.ravel()
        operator = problem.operator  # its model is kept from one picture to the next
        if used.sum() < operator.m:
            rows = torch.from_numpy(np.flatnonzero(used)).to(problem.device)
            operator = Selected(self.detector.operator, rows)
        light, error, predicted, predictable = indirect.solve(
            counts.only_present(),
            model_of(operator, problem.shape),
            network,
            torch.from_numpy(held_out[used]).to(problem.device),
            self._rounds,
            self.strength,
        )
        z = np.full(len(used), math.nan)
        z[used] = predicted
        return _Found(light, light, error, z, predictable)

    def _sensor(self, hot: int, dead: int) -> dict[str, Any]:
        found: dict[str, Any] = {"link": "photons", "exposures": self.detector.exposures}
        if self.detector.saturates:
            found["ceiling"] = self.detector.pooled.counter.ceiling
        return found | ({"set_aside": hot + dead, "hot": hot, "dead": dead} if hot + dead else {})


def _inverse_link(counts: Counts) -> np.ndarray:
    highest = counts.counter.highest(2 * counts.exposures.max())
    return counts.light(counts.counter.rate(counts.mean).clip(max=highest))


def _saturates(counts: Counts, found: _Found) -> bool:
    """Whether some parts are so bright that several pixels together never miss the ceiling."""
    highest = counts.counter.highest(indirect.POOLED * counts.exposures.max())
    return (counts.rate(found.z.reshape(counts.mean.shape)) > highest).mean() > SATURATED_SHARE


def _set_aside(hot: int, dead: int) -> str:
    kinds = " and ".join(f"{n} {kind}" for n, kind in ((hot, "hot"), (dead, "dead")) if n)
    return f"{kinds} pixel{' was' if hot + dead == 1 else 's were'} set aside."
