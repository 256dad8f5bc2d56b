"""MATLAB's files up to v7. Those of v7.3 are HDF5."""

import math
import struct
import warnings
import zlib
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io
import scipy.sparse
from scipy.io.matlab import MatlabFunction, MatlabOpaque, matfile_version

from simdm_exp.data.catalogue import (
    DEEPEST,
    Choose,
    Entry,
    checked_sparse,
    held,
    join,
    with_stacks,
)
from simdm_exp.data.room import require_room

HEADER, COMPRESSED = 128, 15
CONTAINERS = ("struct", "cell", "object")
NOT_NUMBERS = ("char", "function", "opaque", "unknown")


def read_matlab(file: Path, choose: Choose) -> Any:
    """Plain variables are loaded only if chosen. Structs and cells must be, to see inside."""
    sizes = _unpacked_sizes(file)
    try:
        variables = scipy.io.whosmat(file)
    except TypeError:  # SciPy cannot list a file with an object in it, though it can load one
        return choose(_loaded(file, None, sum(sizes)))
    entries = []
    for index, (name, shape, kind) in enumerate(variables):
        size = sizes[index] if sizes else 8 * math.prod(shape)
        if kind in CONTAINERS:
            entries += _loaded(file, [name], size)
        elif kind not in NOT_NUMBERS and not name.startswith("__") and all(shape):
            entries.append(Entry(name, shape, partial(_variable, file, name, size)))
    return choose(entries)


def _unpacked_sizes(file: Path) -> list[int]:
    """The bytes of each variable, from the tag before it. Version 4 has no tags."""
    if matfile_version(file)[0] == 0:
        return []
    sizes = []
    with file.open("rb") as content:
        tag = struct.Struct("<II" if content.read(HEADER).endswith(b"IM") else ">II")
        while len(raw := content.read(tag.size)) == tag.size:
            kind, size = tag.unpack(raw)
            end = content.tell() + size
            if kind == COMPRESSED:
                size = tag.unpack(zlib.decompressobj().decompress(content.read(1024), tag.size))[1]
            sizes.append(size)
            content.seek(end)
        if content.tell() > file.stat().st_size:
            raise ValueError("it is cut short")
    return sizes


def _variable(file: Path, name: str, size: int) -> Any:
    return _loaded(file, [name], size)[0].load()


def _loaded(file: Path, names: list[str] | None, size: int) -> list[Entry]:
    require_room(2 * size, file)
    with warnings.catch_warnings(action="ignore"):  # every object is called None
        content = scipy.io.loadmat(file, variable_names=names)
    variables = ((name, value) for name, value in content.items() if not name.startswith("__"))
    return [entry for name, value in variables for entry in _entries(name, value, 0)]


def _entries(name: str, value: Any, depth: int) -> list[Entry]:
    if scipy.sparse.issparse(value):
        return held(name, checked_sparse(value))
    foreign = not isinstance(value, np.ndarray) or isinstance(value, MatlabOpaque | MatlabFunction)
    if foreign or not value.size or depth > DEEPEST:
        return []
    if value.dtype.kind in "biufc":
        return held(name, value)
    if value.dtype.kind not in "OV":
        return []
    members = {}
    for number, item in enumerate(value.ravel("F"), 1):
        if fields := value.dtype.names:
            member = f"{name}({number})" if value.size > 1 else name
            members[member] = [
                entry
                for field in fields
                for entry in _entries(join(member, field), item[field], depth + 1)
            ]
        else:
            members[f"{name}{{{number}}}"] = _entries(f"{name}{{{number}}}", item, depth + 1)
    return members[name] if name in members else with_stacks(name, members)
