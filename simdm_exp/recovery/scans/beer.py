"""Whether a scan's readings are counts, which follow Beer's law, or line integrals already."""

import logging
from typing import Any, NamedTuple

import numpy as np

from simdm_exp.errors import UserError
from simdm_exp.methods.response import Transmission
from simdm_exp.recovery.named_links import LEAST_TRANSMISSION
from simdm_exp.recovery.options import Options
from simdm_exp.recovery.scans.shadow import without_spikes
from simdm_exp.sensing.instruments.ct.fbp import filled

log = logging.getLogger(__name__)

OURS = ("auto", "linear", "monotone", "transmission")  # any other link is the user's own curve
LEAST_LIT = 0.25  # of the cells
FLAT_TOLERANCE = 0.02
BRIGHTEST = 3  # times the flat, for the typical reading


class BeerLaw(NamedTuple):
    open_beam: float | None  # the reading through air, if they are counts
    link: Any  # between A x and the logarithm, or the readings if there is no logarithm to take
    own: bool = False  # then the link is between A x and the readings in any case

    @property
    def response(self) -> Transmission | None:
        """Beer's law, if the solver is to take the logarithm. A free curve is fitted after it."""
        is_named = self.open_beam is not None and not self.own and self.link != "monotone"
        return Transmission(1.0, LEAST_TRANSMISSION) if is_named else None

    def for_solver(self, readings: np.ndarray) -> np.ndarray:
        if self.response:
            return self.transmission(readings)
        return readings if self.own else self.integrals(readings)

    def cleaned(self, readings: np.ndarray) -> np.ndarray:
        """Line integrals without gaps or spikes, from which a scan's geometry is found."""
        return without_spikes(filled(self.integrals(readings)))

    def integrals(self, readings: np.ndarray) -> np.ndarray:
        return readings if self.open_beam is None else -np.log(self.transmission(readings))

    def transmission(self, counts: np.ndarray) -> np.ndarray:
        """A count at or below the dark has no logarithm, so it is missing."""
        return np.where(counts > 0, counts, np.nan) / (self.open_beam or 1)


def law_of(probes: np.ndarray, has_flats: bool, options: Options) -> BeerLaw:
    """`probes` are (slices, views, cells), less the dark and over the flat."""
    name = options.link_name
    if name in ("even", "srgb", "gamma", "photons"):
        raise UserError(f"link={name} is not a CT scan's. Use transmission or linear, or auto.")
    own, link = name not in OURS, "auto" if name == "transmission" else options.link
    if has_flats:
        _check_flat(probes, options)
    if not len(present := probes[np.isfinite(probes)]):
        raise UserError("Every reading of y is missing. Check the file, and missing=.")
    width = max(probes.shape[2] // 50, 1)
    ends = [end[np.isfinite(end)] for end in (probes[..., :width], probes[..., -width:])]
    levels = [float(np.median(end)) for end in ends if len(end)] or [float(present.mean())]
    if has_flats:
        if not options.increasing and not own:
            raise UserError("With flats, y is taken as counts already. Leave out increasing=false.")
        # Darker ends may be a sample that is cut off, but none is brighter than the open beam.
        if own or (air := max(levels)) <= 1 + FLAT_TOLERANCE:
            return BeerLaw(1.0, link, own)
        log.info(
            "The open beam at the detector's end is %.3g times the flat, and replaces it.", air
        )
        return BeerLaw(air, link, own)
    # Air, which is at the detector's ends if anywhere, gives most counts and no line integral.
    bright_ends = min(levels) > max(present.mean(), 0) or min(levels) > 0.9 * present.max() > 0
    counts = name == "transmission" or not options.increasing
    if not (counts or (bright_ends and (own or name == "auto"))):
        if name == "auto":
            log.info("No flat is given, so y is taken as line integrals. For counts, add flat=.")
        return BeerLaw(None, link, own)
    if not max(levels) > 0:
        raise UserError("link=transmission needs counts above the dark level. Check y and dark=.")
    if not own:
        log.info(
            "No flat is given, so y is taken as counts, and the %.4g at the detector's end as the "
            "open beam. flat= sets that; link=linear takes y as line integrals.",
            max(levels),
        )
    return BeerLaw(max(levels), link, own)


def _check_flat(probes: np.ndarray, options: Options) -> None:
    present = np.isfinite(probes)
    if not present.any(1).mean(1).max() > LEAST_LIT:
        raise UserError(
            "flat is at or below dark, or the readings are missing, on most cells. Check that flat "
            "and dark are not swapped."
        )
    if not (probes[present] > 0).mean() > LEAST_LIT:
        raise UserError("The projections are at or below dark. Check dark=, and that y is counts.")
    if (typical := np.median(np.abs(probes[present]))) > BRIGHTEST and options.check:
        raise UserError(
            f"The projections are {typical:.3g} times as far above dark as flat is. Give a flat of "
            "the open beam, with their exposure."
        )
