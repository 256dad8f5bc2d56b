"""Scans in NeXus files: NXtomo, and beamlines' files that mark their frames with an image_key."""

from contextlib import suppress

import h5py
import numpy as np

from simdm_exp.data.scans.linked import Node, first_length
from simdm_exp.data.scans.stack import FRAMES, Recording, Stack
from simdm_exp.errors import UserError
from simdm_exp.settings import SMALLEST_SIDE

PROJECTION, FLAT, DARK = 0, 1, 2  # NXtomo's image_key; 3 marks an invalid frame
# What half a turn of the detector about x, y and z reverses. ESRF's axes preceded McStas's.
REVERSED = {
    "McStas": ({"row"}, {"cell"}, {"row", "cell"}),
    "ESRF": ({"row", "cell"}, {"row"}, {"cell"}),
}


def tomography_entries(root: Node) -> list[Node]:
    entries = root.groups("NXentry")
    entries += [part for entry in entries for part in entry.groups("NXsubentry")]
    return [entry for entry in entries if _keyed(entry)]


def cameras(root: Node, key: str | None) -> dict[str, tuple[Node, Node]]:
    """Entries with their detectors, by the name that chooses each.

    `key` may name the entry, the detector, or its frames by any of their links.
    """
    found, named = {}, root.find(key) if key else None
    for entry in tomography_entries(root):
        detectors = _keyed(entry)
        if key and named != entry:
            detectors = [d for d in detectors if named == d or _has_frames(d, named)]
        elif detectors[1:]:  # loggers of temperature or current have an image_key too
            detectors = list(filter(_has_pictures, detectors)) or detectors[:1]
        for detector in detectors:
            found[(detector if detectors[1:] else entry).name[1:]] = entry, detector
    return found


def _keyed(entry: Node) -> list[Node]:
    """The detectors that have an image_key, or else the NXdata that has."""

    def has_key(group: Node | None) -> bool:
        if group is None:
            return False
        with group.opened() as members:
            return isinstance(members, h5py.Group) and "image_key" in set(members)

    detectors = [d for part in entry.groups("NXinstrument") for d in part.groups("NXdetector")]
    for groups in ([entry.find("instrument/detector")], detectors, [entry.find("data")]):
        if keyed := [group for group in groups if group and has_key(group)]:
            return keyed
    return []


def _reachable(group: Node, name: str) -> Node | None:
    with suppress(UserError):
        return group.find(name)
    return None


def _has_frames(detector: Node, node: Node | None) -> bool:
    """Whether `node` is its data, by whichever hard or soft link."""
    if not (node and (data := _reachable(detector, "data"))):
        return False
    with node.opened() as one, data.opened() as other:
        return bool(one == other)


def _has_pictures(detector: Node) -> bool:
    data = _reachable(detector, "data")
    return bool(data and len(shape := data.stored().shape) == 3 and shape[2] >= SMALLEST_SIDE)


def read_nexus(entry: Node, detector: Node) -> Recording:
    data, key = detector.find("data"), detector.find("image_key_control", "image_key")
    if not (data and key) or len((stored := data.stored()).shape) != 3:
        raise UserError(f"{detector} has no data of frames by rows by cells. Save the scan again.")
    keys, count = key.numbers(), stored.shape[0]  # image_key_control has -1 for alignment frames
    if len(keys) != count or PROJECTION not in keys:
        raise UserError(
            f"{key} has {len(keys)} values for {count} frames, and marks "
            f"{(keys == PROJECTION).sum()} as projections (0). It needs one for each frame."
        )
    flipped = _flipped(entry, detector)
    views, flats, darks = (
        Stack(stored, FRAMES, np.flatnonzero(keys == kind), flipped) if kind in keys else None
        for kind in (PROJECTION, FLAT, DARK)
    )
    assert views
    pixel = first_length(entry, "sample/x_pixel_size")  # the detector's, less any magnification
    pixel = pixel if pixel[0] else first_length(detector, "x_pixel_size")
    if not (stage := _stage(entry, detector)):
        return Recording(views, flats, darks, None, "", *pixel)
    return Recording(views, flats, darks, views.own(stage.numbers()), stage.unit, *pixel)


def _stage(entry: Node, detector: Node) -> Node | None:
    """The rotation angle, or else the first axis of the NXdata that plots these frames."""
    found = [entry.find("sample/rotation_angle", "data/rotation_angle")]
    found += [sample.find("rotation_angle") for sample in entry.groups("NXsample")]
    for plot in () if any(found) else entry.groups("NXdata"):
        with plot.opened() as group:
            axis = np.ravel(group.attrs.get("axes", ".")).astype(bytes)[0].decode()
        is_angle = any(word in axis.lower() for word in ("theta", "angle", "rot"))
        if is_angle and _has_frames(detector, _reachable(plot, "data")):
            # Diamond's axis is the position that was set, and the one that was read lies beside it.
            found += [_reachable(plot, name) for name in (axis.removesuffix("_set"), axis)]
    return next(filter(None, found), None)


def _flipped(entry: Node, detector: Node) -> frozenset[str]:
    """The axes that the detector's frames have in reverse."""
    if not (group := detector.find("transformations")):
        flags = {"cell": detector.find("x_flipped"), "row": detector.find("y_flipped")}
        return frozenset(axis for axis, flag in flags.items() if flag and flag.numbers().any())
    older = entry.attribute("version").startswith(("0.", "1."))
    system = entry.attribute("NeXus_Coordinate_System") or ("ESRF" if older else "McStas")
    flipped: set[str] = set()
    with group.opened() as members:
        names = list(members)
    for turn in filter(None, map(group.find, names)):
        with turn.opened() as stored:
            vector = np.abs(np.ravel(stored.attrs.get("vector", ())))
        if turn.attribute("transformation_type") == "rotation" and vector.sum() == 1 == max(vector):
            half = np.pi if turn.unit.startswith("rad") else 180
            if np.allclose(np.abs(turn.numbers()), half, rtol=0.01):
                flipped ^= REVERSED.get(system, REVERSED["McStas"])[vector.argmax()]
    return frozenset(flipped)
