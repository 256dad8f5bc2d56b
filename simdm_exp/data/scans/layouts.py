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
from simdm_exp.data.scans._nexus import cameras, read_nexus, tomography_entries
from simdm_exp.data.scans.linked import Node, first_length
from simdm_exp.data.scans.stack import FRAMES, Recording, Stack, in_memory
from simdm_exp.errors import UserError
from simdm_exp.terminal import shown

TOMOSCAN = "process/acquisition"  # where the APS keeps what a scan was told to do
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
        return "exchange" in set(content) or bool(tomography_entries(root))


def read_recording(file: Path, key: str | None, anywhere: bool) -> Recording | None:
    """None if `key` names a plain array instead. `anywhere` lets links leave the file's folder."""
    if format_of(file) == "MATLAB":
        names = [name for name in _helsinki_structs(file) if key in (None, name)]
        return _helsinki(file, _only(names, file)) if names else None
    root = Node.root(file, anywhere)
    group = root.find(key or "exchange")
    if group and group.name.startswith("/exchange") and group.find("data"):
        return _exchange(group, root)
    found = cameras(root, key)
    return read_nexus(*found[_only(list(found), file)]) if found else None


def _only(names: list[str], file: Path) -> str:
    if len(names) > 1:
        listed = ", ".join(map(shown, names))
        raise UserError(f"{file} holds the scans {listed}. Name one with y_key=NAME.")
    return names[0]


def _exchange(group: Node, root: Node) -> Recording:
    data = _exchange_stack(group.find("data"), None)
    assert data
    flats, darks = (_exchange_stack(group.find(name), data) for name in ("data_white", "data_dark"))
    flats, darks = _or_level(flats, "flat", data, root), _or_level(darks, "dark", data, root)
    pixel = first_length(root, *(f"measurement/instrument/{path}" for path in EXCHANGE_PIXELS))
    if theta := group.find("theta"):
        return Recording(data, flats, darks, theta.numbers(), theta.unit, *pixel)
    start, step = (root.find(f"{TOMOSCAN}/rotation/rotation_{end}") for end in ("start", "step"))
    steps = np.arange(data.size("frame"))
    angles = start.numbers()[0] + step.numbers()[0] * steps if start and step else None
    return Recording(data, flats, darks, angles, "degrees", *pixel)


def _or_level(frames: Stack | None, kind: str, data: Stack, root: Node) -> Stack | None:
    """A scan that took no such frames has one of zeros, or none, and states their level."""
    level = root.find(f"{TOMOSCAN}/{kind}_fields/{kind}_field_value")
    rows = list(range(data.size("row")))
    if not level or (frames and (frames.size("frame") > 1 or frames.read(rows).any())):
        return frames
    return Stack(in_memory(np.full(data.size("cell"), level.numbers()[0])), ("cell",))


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
