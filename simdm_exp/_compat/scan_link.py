"""The link of a scan or a photograph, read back from the recovery of one slice or tile."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor

from simdm_exp.methods.response import Response, Tabulated, Transmission
from simdm_exp.recovery.named_links import LEAST_TRANSMISSION
from simdm_exp.recovery.options import Options
from simdm_exp.recovery.result import Recovery
from simdm_exp.recovery.scans.beer import BeerLaw
from simdm_exp.recovery.scans.shadow import Shadow, without_spikes
from simdm_exp.recovery.tiles.mosaic import _in_units_of
from simdm_exp.sensing.instruments.ct.fbp import filled

KNOTS = 64
LEAST_HARDENING = 1.05  # the curve's slope for the darkest rays, over that for air


@dataclass(frozen=True)
class Hardened(Transmission):
    """counts = `flat` exp(-`bend`(z))."""

    bend: Tabulated

    def __call__(self, z: Tensor) -> Tensor:
        return super().__call__(self.bend(z))

    def inverse(self, y: Tensor) -> Tensor:
        return self.bend.inverse(super().inverse(y))


def straight(law: BeerLaw) -> dict[str, Any]:
    return LOGARITHM if _takes_counts(law) else {"link": "linear"}


def is_false_bend(solved: Recovery, y: np.ndarray, law: BeerLaw) -> bool:
    """Hardening makes deep matter count for less. Any other bend stands in for a blur or noise."""
    if law.own or law.link != "auto" or not _is_bent(solved):
        return False
    knots, link = _curve(solved.link[0], y, law)
    shallow, deep = np.polyval(np.polyder(np.polyfit(knots, link, 2)), knots[[0, -1]])
    return bool(deep < LEAST_HARDENING * shallow)


def learned(solved: Recovery, y: np.ndarray, z: np.ndarray, law: BeerLaw) -> dict[str, Any]:
    """From a slice, its readings y and its A x. Empty if the link was given."""
    if law.own:
        return {}
    if not _is_bent(solved):
        return straight(law)
    link, known = solved.link[0], np.isfinite(solved.link[0])
    knots, link = _curve(np.polyval(np.polyfit(link[known], z[known], 1), link), y, law)
    link, first = np.unique(np.maximum.accumulate(link), return_index=True)
    bend = Tabulated(torch.from_numpy(link), torch.from_numpy(knots[first]))
    if _takes_counts(law):
        return LOGARITHM | {"link": Hardened(1.0, LEAST_TRANSMISSION, bend)}
    return {"link": bend}


def _is_bent(solved: Recovery) -> bool:
    return solved.sensor[0].get("link") == "bent"


def _curve(link: np.ndarray, y: np.ndarray, law: BeerLaw) -> tuple[np.ndarray, np.ndarray]:
    """Evenly spaced line integrals, as they were read, and the link's A x for each."""
    integrals = (-np.log(y) if _takes_counts(law) else y).ravel()
    known = np.isfinite(integrals) & np.isfinite(link)
    integrals, first = np.unique(integrals[known], return_index=True)
    knots = np.linspace(integrals[0], integrals[-1], KNOTS)
    return knots, np.interp(knots, integrals, link[known][first])


CURVE_POINTS = 64


def learned_response(t: np.ndarray, light: np.ndarray) -> Response | None:
    """From one tile's inverse link `t`, at the gain and zero that are nearest to the readings'."""
    z = _in_units_of(light, t, t)
    shares = np.linspace(0, 1, CURVE_POINTS)
    z, y = (np.quantile(each[np.isfinite(t)], shares, method="nearest") for each in (z, light))
    rising = np.append(True, (np.diff(z) > 0) & (np.diff(y) > 0))
    return Tabulated(*map(torch.from_numpy, (z[rising], y[rising]))) if rising.sum() > 1 else None


LOGARITHM = {"link": Transmission(1.0, LEAST_TRANSMISSION), "increasing": False}


def _takes_counts(law: BeerLaw) -> bool:
    """Whether the Task takes the logarithm itself."""
    return law.open_beam is not None and not law.own and law.link != "monotone"


def readings(sinogram: np.ndarray, law: BeerLaw) -> np.ndarray:
    if law.own:
        return sinogram
    return law.transmission(sinogram) if _takes_counts(law) else law.integrals(sinogram)


def shows_air(y: np.ndarray, law: BeerLaw) -> bool:
    """Whether those readings show nothing else."""
    integrals = -np.log(y) if _takes_counts(law) else law.integrals(y) if law.own else y
    return Shadow.of(without_spikes(filled(integrals))).empty


def to_learn(law: BeerLaw, options: Options) -> dict[str, Any]:
    if law.own:
        return {"link": law.link, "increasing": options.increasing}
    if not _takes_counts(law):
        return {"link": law.link}
    return {"link": "transmission", "flat": 1} if law.link == "auto" else LOGARITHM
