"""The method for photon counters, whose link and noise are known."""

import math
from dataclasses import replace
from typing import Annotated, Any, cast

import numpy as np
import torch
from pydantic import Field, InstanceOf
from torch import Tensor

from simdm_exp import hardware
from simdm_exp.methods.base import Method, Problem, Work
from simdm_exp.methods.batches import joined, split
from simdm_exp.methods.estimate import Estimate, Note
from simdm_exp.methods.ours.photons import indirect, thinning
from simdm_exp.methods.ours.photons.counter import Counts
from simdm_exp.methods.ours.photons.defects import defects_of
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

Solved = tuple[indirect.Solution, np.ndarray]  # and the light that is shown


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
        networks = (Network(prior, one) for one in split(problem, 1))
        found = joined([self._picture(network, rows, held_out) for network in networks])
        light, mean, error = found.images, cast(Tensor, found.mean), cast(Tensor, found.error)
        whites = [tone.extremes(x)[1] for x in ([mean] if self.same_sensor else mean)]
        scale = mean.new_tensor(whites).clamp_min(1e-30).view(-1, 1, 1, 1) / 2
        images, mean = ((x / scale + prior.offset - 1).float() for x in (light, mean))
        error = (error / scale.flatten() ** 2).float()
        return replace(found, images=images, mean=mean, error=error, values=light.float())

    def _picture(self, network: Network, rows: np.ndarray, held_out: np.ndarray) -> Estimate:
        """One picture, in photons. Its `mean` is the one at strength 1, whose error is given."""
        detector, problem = self.detector, network.problem
        counts = detector.counts(problem.y[0].cpu().numpy(), rows)
        hot = dead = np.zeros(counts.mean.shape, bool)
        if self.faults and counts.mean.ndim == 3 and counts.mean.any():
            hot, dead = defects_of(counts)
        counts = counts.without(hot | dead)
        solve = self._direct if self._is_direct else self._indirect
        (mean, error, z, predictable), light = solve(counts, network, held_out)
        sensor: dict[str, Any] = {"link": "photons", "exposures": detector.exposures}
        sensor |= {"ceiling": counts.counter.ceiling} if detector.saturates else {}
        faults = {"hot": int(hot.sum()), "dead": int(dead.sum())}
        said = {SATURATED: _saturates(counts, z), UNSTEADY: detector.excess > 0}
        if count := sum(faults.values()):
            sensor |= {"set_aside": count} | faults
            kinds = " and ".join(f"{n} {kind}" for kind, n in faults.items() if n)
            said[f"{kinds} pixel{' was' if count == 1 else 's were'} set aside."] = True

        def one(value: Any) -> Tensor:
            return torch.as_tensor(np.array([value]), device=problem.device)

        notes = [Note(one(not predictable), UNPREDICTABLE, fatal=True)]
        return Estimate(
            one(light),
            one(error + detector.excess),
            one(mean),
            z=one(z[rows]),
            held_out=one((held_out & counts.present.ravel())[rows]),
            inverse_link=one(_inverse_link(counts).ravel()[rows]),
            notes=notes + [Note(one(holds), text) for text, holds in said.items()],
            set_aside=one((hot | dead).ravel()[rows]),
            sensor=[sensor],
        )

    def _direct(self, counts: Counts, network: Network, held_out: np.ndarray) -> Solved:
        scoring = LocalScoring(counts, pilot_of(counts), network)
        mean = scoring.light(self._rounds)
        light = mean if self.strength == 1 else scoring.light(self._rounds, self.strength)
        z = np.where(held_out, scoring.pilot.from_others.ravel(), light.ravel())
        return indirect.Solution(mean, thinning.squared_error(scoring, mean), z), light

    def _indirect(self, counts: Counts, network: Network, held_out: np.ndarray) -> Solved:
        problem, used = network.problem, counts.present.ravel()
        operator = problem.operator  # its model is kept from one picture to the next
        if used.sum() < operator.m:
            rows = torch.from_numpy(np.flatnonzero(used)).to(problem.device)
            operator = Selected(self.detector.operator, rows)
        model, held = model_of(operator, problem.shape), problem.y.new_tensor(held_out[used]).bool()
        present = counts.only_present()
        found = indirect.solve(present, model, network, held, self._rounds, self.strength)
        z = np.full(len(used), math.nan)
        z[used] = found.z
        return found._replace(z=z), found.light


def _inverse_link(counts: Counts) -> np.ndarray:
    highest = counts.counter.highest(2 * counts.exposures.max())
    return counts.light(counts.counter.rate(counts.mean).clip(max=highest))


def _saturates(counts: Counts, z: np.ndarray) -> bool:
    """Whether some parts are so bright that several pixels together never miss the ceiling."""
    highest = counts.counter.highest(indirect.POOLED * counts.exposures.max())
    return (counts.rate(z.reshape(counts.mean.shape)) > highest).mean() > SATURATED_SHARE
