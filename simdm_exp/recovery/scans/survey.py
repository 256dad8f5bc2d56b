"""What all slices of a scan share, as a few of them show it."""

import logging
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.ndimage import gaussian_filter

from simdm_exp.recovery.options import Options
from simdm_exp.recovery.scans.beer import BeerLaw, law_of
from simdm_exp.recovery.scans.geometry import Field, field_of, stated_beam, with_axis
from simdm_exp.recovery.scans.shadow import Shadow
from simdm_exp.recovery.scans.sinograms import BAND, Sinograms, binned
from simdm_exp.sensing.instruments.ct.beam import Beam
from simdm_exp.sensing.instruments.ct.fbp import filtered_back_projection

log = logging.getLogger(__name__)

LIT = 0.7  # of the readings that the best row has
PREVIEW = 128  # cells, of the back-projections that compare the slices' densities


@dataclass(frozen=True)
class Survey:
    law: BeerLaw
    beam: Beam  # before binning
    field: Field
    reference: int  # the row with the darkest rays, which shows most of the link
    headroom: float  # the densest matter of any row, over that row's

    @classmethod
    def of(cls, sinograms: Sinograms, rows: np.ndarray, options: Options) -> Self:
        recording = sinograms.recording
        beam = stated_beam(recording, sinograms.views, options)
        rows = rows[np.unique(np.linspace(0, len(rows) - 1, BAND).round().astype(int))]
        probes = np.empty((len(rows), len(beam.angles), beam.cells), np.float32)
        for probe, row in zip(probes, rows, strict=True):
            probe[:] = sinograms.at(row, rows[1:])
        law = law_of(probes, recording.flats is not None, options)
        _report_losses(probes, law)
        present = np.array([np.isfinite(law.integrals(probe)).mean() for probe in probes])
        lit = present >= LIT * present.max()  # rows outside the beam hold only noise
        rows, probes = rows[lit], probes[lit]
        for probe in probes:
            probe[:] = law.cleaned(probe)
        shadows = [shadow for shadow in map(Shadow.of, probes) if not shadow.empty]
        shadow = Shadow.union(shadows) if shadows else Shadow.of(probes[0])
        if options.centre == "auto":  # sinograms add up to that of the slices' sum
            beam = with_axis(beam, probes.mean(0, dtype=float), shadow)
        darkest = int(np.argmax([np.quantile(gaussian_filter(probe, 2), 0.99) for probe in probes]))
        peaks = [_densest(probe, beam) for probe in probes] if len(probes) > 1 else [1.0]
        headroom = max(peaks) / peaks[darkest] if peaks[darkest] > 0 else 1.0
        return cls(law, beam, field_of(beam, shadow, options), int(rows[darkest]), headroom)


def _report_losses(probes: np.ndarray, law: BeerLaw) -> None:
    if gaps := np.isnan(probes).mean():
        log.warning(
            "About %.3g%% of the readings are missing, or have a flat at or near the dark. They "
            "are left out.",
            100 * gaps,
        )
    if law.open_beam and (starved := (probes <= 0).mean()):
        log.warning(
            "About %.3g%% of the counts are at or below the dark, and left out.", 100 * starved
        )


def _densest(sinogram: np.ndarray, beam: Beam) -> float:
    coarse = beam.binned(side := max(beam.cells // PREVIEW, 1))
    picture = filtered_back_projection(binned(sinogram, side), coarse, coarse.cells)
    return float(gaussian_filter(picture.reshape(coarse.cells, -1), 1).max())
