"""The link of a scan: learned on one slice, and handed to the others, as options of a Task."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor

from simdm_exp.methods.response import Tabulated, Transmission
from simdm_exp.recovery.named_links import LEAST_TRANSMISSION
from simdm_exp.recovery.options import Options
from simdm_exp.recovery.result import Recovery
from simdm_exp.recovery.scans.beer import Law
from simdm_exp.recovery.scans.shadow import Shadow, without_spikes
from simdm_exp.sensing.instruments.ct.fbp import filled

KNOTS = 64
LOGARITHM = {"link": Transmission(1.0, LEAST_TRANSMISSION), "increasing": False}


@dataclass(frozen=True)
class Hardened(Transmission):
    """counts = `flat` exp(-`bend`(z))."""

    bend: Tabulated

    def __call__(self, z: Tensor) -> Tensor:
        return super().__call__(self.bend(z))

    def inverse(self, y: Tensor) -> Tensor:
        return self.bend.inverse(super().inverse(y))


def _takes_counts(law: Law) -> bool:
    """Whether the Task takes the logarithm itself."""
    return law.open_beam is not None and not law.own and law.link != "monotone"


def readings(sinogram: np.ndarray, law: Law) -> np.ndarray:
    if law.own:
        return sinogram
    return law.transmission(sinogram) if _takes_counts(law) else law.integrals(sinogram)


def shows_air(y: np.ndarray, law: Law) -> bool:
    """Whether those readings show nothing else."""
    integrals = -np.log(y) if _takes_counts(law) else law.integrals(y) if law.own else y
    return Shadow.of(without_spikes(filled(integrals))).empty


def to_learn(law: Law, options: Options) -> dict[str, Any]:
    if law.own:
        return {"link": law.link, "increasing": options.increasing}
    if not _takes_counts(law):
        return {"link": law.link}
    return {"link": "transmission", "flat": 1} if law.link == "auto" else LOGARITHM


def learned(reference: Recovery, y: np.ndarray, z: np.ndarray, law: Law) -> dict[str, Any]:
    """From a solved slice, its readings y and its A x. Empty if the link was given."""
    if law.own:
        return {}
    counts = _takes_counts(law)
    if reference.sensor[0].get("link") != "bent":
        return LOGARITHM if counts else {"link": "linear"}
    integrals, link = -np.log(y) if counts else y, reference.link[0]
    known = np.isfinite(integrals) & np.isfinite(link)
    integrals, first = np.unique(integrals[known], return_index=True)
    link = np.polyval(np.polyfit(link[known], z[known], 1), link[known][first])  # its scale is free
    knots = np.linspace(integrals[0], integrals[-1], KNOTS)
    straight = np.maximum.accumulate(np.interp(knots, integrals, link))
    straight, first = np.unique(straight, return_index=True)
    bend = Tabulated(torch.from_numpy(straight), torch.from_numpy(knots[first]))
    return (
        LOGARITHM | {"link": Hardened(1.0, LEAST_TRANSMISSION, bend)} if counts else {"link": bend}
    )
