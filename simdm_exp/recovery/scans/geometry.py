"""A scan's beam, with its axis, and the field that must be solved for."""

import logging
import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from simdm_exp.data.scans.stack import Recording
from simdm_exp.errors import UserError
from simdm_exp.recovery.inputs import image_layout
from simdm_exp.recovery.options import Options
from simdm_exp.recovery.scans.axis import find_axis, views_with_opposites
from simdm_exp.recovery.scans.shadow import Shadow
from simdm_exp.sensing.instruments.ct.beam import Beam
from simdm_exp.settings import SMALLEST_SIDE

log = logging.getLogger(__name__)

SURE = 0.5  # cells of doubt in the axis, which pass without remark
BEYOND = 1.5  # how far a sample is taken to reach past the detector, which it overfills


class Field(NamedTuple):
    shown: int  # pixels along a slice's side
    margin: int  # more at each edge, which are solved for too

    @property
    def side(self) -> int:
        return self.shown + 2 * self.margin


def stated_beam(recording: Recording, views: np.ndarray, options: Options) -> Beam:
    """Before binning, and with the axis in the middle unless `centre` is given."""
    assert recording.angles is not None
    cells = recording.projections.size("cell")
    if cells // options.bin < SMALLEST_SIDE:
        remedy = "Lower bin." if cells >= SMALLEST_SIDE else "Cells must be y's last axis."
        raise UserError(
            f"There are {cells // options.bin} cells, and {SMALLEST_SIDE} are needed. {remedy}"
        )
    if len(np.unique(recording.angles[views])) < 2:
        raise UserError("A slice needs views from two angles or more. Check views=.")
    centre = (cells - 1) / 2 if options.centre == "auto" else options.centre
    if not -0.5 <= centre <= cells - 0.5:
        raise UserError(
            f"centre={centre:g} puts the axis outside the detector, whose cells are 0 to "
            f"{cells - 1}. Count from its first cell, or use centre=auto."
        )
    far, cell = recording.source_to_detector, recording.cell_size
    source = far / cell if far and cell else None
    if source and source < cells:
        raise UserError(
            f"source_to_detector={far:g} is less than the detector's width, {cells} cells of "
            f"{cell:g}. Give cell_size and both distances in one unit."
        )
    return Beam(recording.angles[views], cells, centre, source)


def pixel_length(recording: Recording, options: Options) -> float | None:
    near, far, cell = recording.source_to_axis, recording.source_to_detector, recording.cell_size
    return cell and options.bin * cell * (near / far if near and far else 1)


def with_axis(beam: Beam, sinogram: np.ndarray, shadow: Shadow) -> Beam:
    """`beam` has it in the middle, where it stays if the readings cannot place it."""
    axis = None if shadow.empty else find_axis(sinogram, beam, shadow)
    if axis is None and not shadow.empty and len(views_with_opposites(beam)[0]):
        raise UserError(
            "No axis on the detector makes opposite views agree. It may lie outside, or the "
            "angles may be wrong. Check them, or give its cell with centre=."
        )
    if (
        axis is None
        or not 0 <= axis.cell <= beam.cells - 1
        or (axis.doubt > SURE and abs(axis.cell - beam.centre) < 3 * axis.doubt)
    ):
        log.warning(
            "These views do not fix the axis, so it is taken at the detector's middle, cell %g. "
            "centre= sets it.",
            beam.centre,
        )
        return beam
    cell = round(axis.cell, 2)
    doubt = f", give or take {axis.doubt:.1f}" if axis.doubt > SURE else ""
    log.info("The axis is at cell %.2f of 0 to %d%s. centre= sets it.", cell, beam.cells - 1, doubt)
    return replace(beam, centre=cell)


def field_of(beam: Beam, shadow: Shadow, options: Options) -> Field:
    """Matter outside the picture would be forced into it, so a margin takes in the whole sample."""
    shown = beam.cells // options.bin
    if options.shape is not None:
        channels, shown, width = image_layout(options.shape, False)[0]
        if channels != 1 or shown != width:
            raise UserError("A slice is grey and square. Give shape=NxN, or leave it out.")
    if shadow.empty:
        return Field(shown, 0)
    reach = np.abs(beam.offsets(np.array([shadow.first, shadow.last]))) / options.bin
    radius = float((reach * np.where(shadow.cut_off, BEYOND, 1)).max())
    if shadow.cut_off[reach.argmax()]:
        log.warning(
            "The sample is wider than the detector. What lies beyond is guessed, so attenuation "
            "may be offset, most near the rim."
        )
    if options.shape is None and (seen := 2 * math.ceil(reach.max())) > 1.1 * shown:
        log.info("The views reach beyond the slice. shape=%dx%d shows it all.", seen, seen)
    return Field(shown, max(math.ceil(radius - shown / 2), 0))
