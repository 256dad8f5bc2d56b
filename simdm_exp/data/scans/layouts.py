"""Scans that describe themselves: Data Exchange, NXtomo, and the Helsinki laboratory's structs."""

import os
import re
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import h5py
import numpy as np
import scipy.io

from simdm_exp.data.arrays import reading
from simdm_exp.data.catalogue import Entry
from simdm_exp.data.formats import format_of
from simdm_exp.data.matlab import read_matlab
from simdm_exp.data.scans.linked import Node, first_length
from simdm_exp.data.scans.stack import FRAMES, Recording, Stack, in_memory
from simdm_exp.errors import UserError
from simdm_exp.terminal import shown

PROJECTION, FLAT, DARK = 0, 1, 2  # NXtomo's image_key; 3 marks an invalid frame
EXCHANGE_PIXELS = (
    "detector/actual_pixel_size_x",
    "detector/x_actual_pixel_size",
    "detection_system/objective/resolution",
    "objective/resolution",
)


def is_scan_file(file: Path) -> bool:
    if not os.path.isfile(file):  # noqa: PTH113 (Path's own raises for a name that is too long)
        return False
    if format_of(file) == "MATLAB":
        return bool(_helsinki_structs(file))
    if not h5py.is_hdf5(file):
        return False
    root = Node.root(file, anywhere=False)
    with root.opened() as content:
        return "exchange" in set(content) or bool(_tomography_entries(root))


def read_recording(file: Path, key: str | None, anywhere: bool) -> Recording | None:
    """None if `key` names a plain array instead. `anywhere` lets links leave the file's folder."""
    if format_of(file) == "MATLAB":
        names = [name for name in _helsinki_structs(file) if key in (None, name)]
        return _helsinki(file, _only(names, file)) if names else None
    root = Node.root(file, anywhere)
    group = root.find(key or "exchange")
    if group and group.name.startswith("/exchange") and group.find("data"):
        return _exchange(group, root)
    entries = {entry.name[1:]: entry for entry in _tomography_entries(root)}
    names = [name for name in entries if key is None or key.strip("/") == name]
    return _nxtomo(entries[_only(names, file)]) if names else None


def _only(names: list[str], file: Path) -> str:
    if len(names) > 1:
        listed = ", ".join(map(shown, names))
        raise UserError(f"{file} holds the scans {listed}. Name one with y_key=NAME.")
    return names[0]


def _exchange(group: Node, root: Node) -> Recording:
    data = _exchange_stack(group.find("data"), None)
    assert data
    flats, darks = (_exchange_stack(group.find(name), data) for name in ("data_white", "data_dark"))
    theta = group.find("theta")
    pixel = first_length(root, *(f"measurement/instrument/{path}" for path in EXCHANGE_PIXELS))
    if theta:
        return Recording(data, flats, darks, theta.numbers(), theta.unit, *pixel)
    return Recording(data, flats, darks, None, "degrees", *pixel)


def _exchange_stack(node: Node | None, data: Stack | None) -> Stack | None:
    """Without `axes` of their own, flats and darks are laid out as the data are, if that fits."""
    if node is None or (not all((stored := node.stored()).shape) and data):
        return None
    stated = re.findall(r"\w+", node.attribute("axes").lower())
    axes = [{"x": "cell", "y": "row"}.get(name, "frame") for name in stated]
    if not axes and len(stored.shape) < 3:
        one_frame = data and stored.shape[:-1] == (data.size("row"),)
        axes = ["row" if one_frame else "frame", "cell"][2 - len(stored.shape) :]
    if not axes:
        like = data and len(data.axes) == 3 and Stack(stored, data.axes)
        fits = data and like and all(like.size(a) == data.size(a) for a in ("row", "cell"))
        axes = [*(data.axes if data and fits else FRAMES)]
    if not len(set(axes)) == len(axes) == len(stored.shape) or "cell" not in axes:
        raise UserError(
            f"{node} has shape {stored.shape} and the axes {shown(':'.join(stated))}. They must "
            "be theta, y and x, in any order."
        )
    return Stack(stored, axes)


def _tomography_entries(root: Node) -> list[Node]:
    entries = root.groups("NXentry")
    entries += [part for entry in entries for part in entry.groups("NXsubentry")]
    return [entry for entry in entries if _keyed(entry)]


def _keyed(entry: Node) -> Node | None:
    """The detector that has an image_key, or else the NXdata that has."""
    detectors = [d for part in entry.groups("NXinstrument") for d in part.groups("NXdetector")]
    for group in filter(None, (entry.find("instrument/detector"), *detectors, entry.find("data"))):
        with group.opened() as members:
            if isinstance(members, h5py.Group) and "image_key" in set(members):
                return group
    return None


def _nxtomo(entry: Node) -> Recording:
    detector = _keyed(entry)
    assert detector
    data, key = detector.find("data"), detector.find("image_key_control", "image_key")
    if not (data and key) or len((stored := data.stored()).shape) != 3:
        raise UserError(f"{detector} has no data of frames by rows by cells. Save the scan again.")
    keys, count = key.numbers(), stored.shape[0]  # image_key_control has -1 for alignment frames
    if len(keys) != count or PROJECTION not in keys:
        raise UserError(
            f"{key} has {len(keys)} values for {count} frames, and marks "
            f"{(keys == PROJECTION).sum()} as projections (0). It needs one for each frame."
        )
    views, flats, darks = (
        Stack(stored, FRAMES, np.flatnonzero(keys == kind)) if kind in keys else None
        for kind in (PROJECTION, FLAT, DARK)
    )
    assert views
    pixel = first_length(entry, "sample/x_pixel_size")  # the detector's, less any magnification
    pixel = pixel if pixel[0] else first_length(detector, "x_pixel_size")
    stages = (sample.find("rotation_angle") for sample in entry.groups("NXsample"))
    stage = entry.find("sample/rotation_angle", "data/rotation_angle")
    if not (stage := stage or next(filter(None, stages), None)):
        return Recording(views, flats, darks, None, "", *pixel)
    angles = stage.numbers()
    angles = angles[keys == PROJECTION] if len(angles) == count else angles
    return Recording(views, flats, darks, angles, stage.unit, *pixel)


def _helsinki_structs(file: Path) -> list[str]:
    with suppress(Exception):  # then it is some other MATLAB file, for the general reader
        variables = scipy.io.whosmat(file)
        return [n for n, _, kind in variables if kind == "struct" and n.startswith("CtData")]
    return []


def _helsinki(file: Path, name: str) -> Recording:
    def fields(entries: Sequence[Entry]) -> dict[str, np.ndarray]:
        own = (entry for entry in entries if entry.name.startswith(f"{name}."))
        return {entry.name.rpartition(".")[2]: entry.load() for entry in own}

    with reading(file, "y"):
        found = read_matlab(file, fields)
        struct = scipy.io.loadmat(file, variable_names=[name], simplify_cells=True)[name]
    needed = ("pixelSizePost", "distanceSourceOrigin", "distanceSourceDetector")
    if {"sinogram", "angles", *needed} - set(found) or found["sinogram"].ndim != 2:
        raise UserError(
            f"{name} in {file} needs a 2-D sinogram, angles, {', '.join(needed)}. Or give "
            "y_key=sinogram with geometry=fan and its options."
        )
    cell, near, far = (float(found[key].item()) for key in needed)
    stack = Stack(in_memory(found["sinogram"]), ("frame", "cell"))
    unit = str(struct.get("parameters", {}).get("distanceUnit", ""))
    return Recording(stack, None, None, found["angles"].ravel(), "degrees", cell, unit, near, far)
