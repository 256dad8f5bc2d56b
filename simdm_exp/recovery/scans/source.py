"""From y and the options to one `Recording`, whatever form the scan came in."""

import logging
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import torch

from simdm_exp.data.catalogue import dense
from simdm_exp.data.scans.layouts import is_scan_file, read_recording
from simdm_exp.data.scans.plain import open_stored
from simdm_exp.data.scans.stack import FRAMES, SINOGRAMS, Recording, Stack, Stored, in_memory
from simdm_exp.errors import UserError
from simdm_exp.files import user_path
from simdm_exp.recovery.dark import is_auto, is_level, stated_values
from simdm_exp.recovery.inputs import load_numbers
from simdm_exp.recovery.options import Options
from simdm_exp.recovery.scans.angles import FORMS, Steps, given_angles, in_radians

log = logging.getLogger(__name__)


def open_recording(y: Any, options: Options) -> Recording:
    """The options override the file. Angles come in radians."""
    angles: Any = given_angles(options)
    recording = None
    if isinstance(y, str | Path) and is_scan_file(user_path(y)):
        recording = read_recording(user_path(y), options.y_key, options.follow_links)
    recording = recording or Recording(_projections(_stored(y, "y", options), angles, options))
    views, unit = recording.projections, recording.angle_unit if angles is None else ""
    angles = views.own(angles) if isinstance(angles, np.ndarray) else angles or recording.angles
    if angles is None and unit:
        log.info("The file has no angles, so by its format's rule they are 0:180.")
        angles = Steps(0, 180)
    if angles is None:
        raise UserError(f"The scan's angles are not given. Add angles= with {FORMS}.")
    recording = replace(
        recording,
        angles=in_radians(angles, views.size("frame"), unit, options),
        flats=_frames("flat", recording.flats, views, options),
        darks=_frames("dark", recording.darks, views, options),
    )
    return _with_lengths(recording, options)


def _stored(source: Any, role: str, options: Options) -> Stored:
    if isinstance(source, str | Path) and (role != "y" or options.y_column is None):
        key = getattr(options, f"{role}_key")
        return open_stored(user_path(source), role, key, options.decimal, options.follow_links)
    source = dense(source, role) if torch.is_tensor(source) else source
    if np.ma.isMaskedArray(source) or getattr(source, "dtype", np.dtype("O")).kind not in "biuf":
        return in_memory(load_numbers(source, role, options))
    if type(source).__getitem__ is np.ndarray.__getitem__ or hasattr(source, "chunks"):
        return Stored(source.shape, lambda key: np.asarray(source[key]))  # as h5py's and Zarr's
    return in_memory(np.asarray(source))


def _projections(stored: Stored, angles: np.ndarray | Steps | None, options: Options) -> Stack:
    """The axis of the views is the one that is as long as the angles."""
    shape = stored.shape
    if len(shape) not in (2, 3) or not all(shape):
        raise UserError(
            f"y has shape {shape}. Give a sinogram of views by cells, or a stack of projections or "
            "of sinograms."
        )
    counts = angles.counts() if isinstance(angles, Steps) else getattr(angles, "shape", ())
    second = shape[1] in counts and shape[0] not in counts
    if len(shape) == 2:
        return Stack(stored, ("cell", "frame") if second else ("frame", "cell"))
    if options.stack != "auto":
        return Stack(stored, SINOGRAMS if options.stack == "sinograms" else FRAMES)
    if shape[0] == 1 or second:
        return Stack(stored, SINOGRAMS)
    if not counts or shape[0] == shape[1]:
        log.info("y is taken as %d projections. If it is sinograms, add stack=sinograms.", shape[0])
    return Stack(stored, FRAMES)


def _frames(role: str, own: Stack | None, views: Stack, options: Options) -> Stack | None:
    """Flats or darks: a number, one row, one frame, or a stack that is laid out like the views."""
    given, rows, cells = getattr(options, role), views.size("row"), views.size("cell")
    if given is None or (role == "dark" and is_auto(given)):
        if own is None:
            return None
        stored, layouts = own.stored, [own]
    else:
        stored = _stored(stated_values(options, role) if is_level(given) else given, role, options)
        if np.prod(stored.shape) == 1:
            level = stored.take((slice(None),) * len(stored.shape))
            return Stack(in_memory(np.full(cells, np.ravel(level)[0])), ("cell",))
        forms = [views.axes, FRAMES, SINOGRAMS, ("row", "cell"), ("frame", "cell")]
        forms += [("cell", "frame"), ("cell",)]
        layouts = [Stack(stored, axes) for axes in forms if len(axes) == len(stored.shape)]
    for stack in layouts:
        one_row = stack.size("row") == 1 == stack.size("frame") and "row" not in stack.axes
        if stack.size("cell") == cells and (stack.size("row") == rows or one_row):
            return replace(stack, flipped=views.flipped)
    raise UserError(
        f"{role} has shape {stored.shape}, but a projection has {rows} rows of {cells} cells. "
        f"Give {role}= such a frame, a stack of them, or a number."
    )


def _with_lengths(recording: Recording, options: Options) -> Recording:
    names = ("cell_size", "source_to_axis", "source_to_detector")
    given = {name: getattr(options, name) for name in names if getattr(options, name) is not None}
    if "cell_size" in given:
        given["length_unit"] = ""
    if options.geometry == "parallel":
        given |= {"source_to_axis": None, "source_to_detector": None}
    recording = replace(recording, **given)
    near, far = recording.source_to_axis, recording.source_to_detector
    if options.geometry == "fan" and (lacking := [n for n in names if not getattr(recording, n)]):
        raise UserError(f"geometry=fan needs {'=, '.join(lacking)}=, all in one unit of length.")
    if near and far and near > far:
        raise UserError(
            f"source_to_axis={near:g} exceeds source_to_detector={far:g}. Both are measured from "
            "the source; check that they are not swapped."
        )
    return recording
