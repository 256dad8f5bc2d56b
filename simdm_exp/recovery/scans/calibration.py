"""A slice's readings and its link, in the form in which a `Task` takes them."""

from typing import Any

import numpy as np

from simdm_exp.methods.response import Transmission
from simdm_exp.recovery.named_links import LEAST_TRANSMISSION
from simdm_exp.recovery.options import Options
from simdm_exp.recovery.scans.beer import BeerLaw
from simdm_exp.recovery.scans.shadow import Shadow, without_spikes
from simdm_exp.sensing.instruments.ct.fbp import filled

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
