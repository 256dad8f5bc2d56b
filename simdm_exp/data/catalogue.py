"""The arrays inside a file that holds several, and the choice of one."""

import logging
import math
import re
import unicodedata
from collections.abc import Callable, Sequence
from functools import partial
from itertools import groupby
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse
import torch

from simdm_exp.data.room import require_room
from simdm_exp.errors import UserError
from simdm_exp.terminal import shown

log = logging.getLogger(__name__)

DEEPEST, MOST_ENTRIES = 64, 500_000
SMALLEST_DATA = 8  # values; anything smaller is a parameter
MOST_LISTED = 12
LARGEST_AXIS = 2**24  # values, of a mesh


class Elsewhere(NamedTuple):
    """Where the values are, of an array that a file only points to."""

    file: Path | None  # None for a link that leads nowhere
    name: str = ""


class Entry(NamedTuple):
    name: str
    shape: tuple[int, ...]
    load: Callable[[], Any]
    listed: bool = True  # the others, such as one of many equal cells, are found only by name
    signal: bool = False  # the file says that these are its readings
    elsewhere: Elsewhere | None = None  # then the shape may be unknown, and it cannot be loaded


Choose = Callable[[Sequence[Entry]], Any]


def held(name: str, array: Any) -> list[Entry]:
    """An array that is already open. Each field of a record array is an entry of its own."""
    if fields := getattr(array.dtype, "names", None):
        return [entry for field in fields for entry in held(join(name, field), array[field])]
    return [Entry(name, tuple(array.shape), lambda: array)]


def join(parent: str, child: object, separator: str = ".") -> str:
    return f"{parent}{separator}{child}" if parent else str(child)


def with_stacks(name: str, members: dict[str, list[Entry]], listed: bool = True) -> list[Entry]:
    """The entries of a list's members, and a stack of each that all members have in one shape.

    For cells y{1}, y{2} that is y; for structs run(1).y, run(2).y it is run.y.
    """
    alike: dict[str, list[Entry]] = {}
    for member, entries in members.items():
        for entry in entries:
            alike.setdefault(entry.name.removeprefix(member), []).append(entry)
    result = []
    for ending, group in alike.items():
        if len(group) == len(members) and len({entry.shape for entry in group}) == 1:
            away = next(filter(None, (entry.elsewhere for entry in group)), None)
            shape = tuple(size for size in group[0].shape if size != 1)
            shape = (len(group), *shape) if len(group) > 1 else group[0].shape
            load = partial(_stack, name + ending, group, shape) if len(group) > 1 else group[0].load
            offered = listed and group[0].listed
            result.append(Entry(name + ending, shape, load, offered, elsewhere=away))
            group = [entry._replace(listed=entry.listed and not listed) for entry in group]
        result += group
    return result


def _stack(name: str, group: Sequence[Entry], shape: tuple[int, ...]) -> np.ndarray:
    first = dense(group[0].load(), name)
    require_room(2 * first.itemsize * math.prod(shape), name)
    # Copies, since a mapped file for each member would exhaust the process's file handles.
    return np.stack([np.array(dense(entry.load(), name)) for entry in group]).reshape(shape)


def is_sparse(array: Any) -> bool:
    return scipy.sparse.issparse(array) or (
        torch.is_tensor(array) and array.layout != torch.strided
    )


def dense(array: Any, name: str) -> np.ndarray:
    """A NumPy array from any array, sparse matrix or tensor."""
    if isinstance(array, np.ndarray):
        return array
    require_room(8 * math.prod(array.shape), name)
    if scipy.sparse.issparse(array):
        return array.toarray()
    tensor = array.detach().to_dense()
    return (tensor.double() if tensor.is_floating_point() else tensor).numpy(force=True)


def checked_sparse(matrix: Any) -> Any:
    """SciPy trusts a matrix's indices, and would read outside its memory with damaged ones."""
    if hasattr(matrix, "check_format"):
        matrix.check_format(full_check=True)
    return matrix


def choose(entries: Sequence[Entry], file: Path, role: str, key: str | None) -> Any:
    """Load the entry named `key`, or else the one named after its role, or the only candidate."""
    listed = [entry for entry in entries if entry.listed]
    sizeable = [e for e in listed if math.prod(e.shape) >= SMALLEST_DATA or e.elsewhere]
    found = _named(entries, key) if key else _for_role(sizeable, role) or sizeable or listed
    found, others = _distinct(found), len(_distinct(sizeable)) - 1
    if len(found) == 1 and found[0].elsewhere:
        raise UserError(f"In {file}, {_whereabouts(found[0], role)}")
    if len(found) == 1:
        array = found[0].load()
        if key or role != "y" or found[0].signal or not others or not _is_axis(array):
            if others > 0 and found[0].name != key:
                log.info("In %s, took %s as %s.", file, _listing(found), role)
            return array
    if not entries:
        raise UserError(f"{file} holds no array of numbers. Save {role} as a plain array.")
    missing = f"{'several' if found else 'no'} numeric arrays named {key}. It holds " if key else ""
    away = next((entry for entry in (*found, *sizeable) if entry.elsewhere), None)
    raise UserError(
        f"{file} holds {missing}{_listing(sizeable or listed or entries)}. "
        + (f"Its {shown(found[0].name)} runs one way, as an axis does. " if len(found) == 1 else "")
        + (f"{_whereabouts(away, role)} Or name" if away else "Name")
        + f" {role} with {_option(role)}_key=NAME."
    )


def _for_role(entries: Sequence[Entry], role: str) -> list[Entry]:
    """Deep in a file that states its readings, or keeps arrays elsewhere, y may be a position."""
    signals = [entry for entry in entries if entry.signal and role == "y"]
    if any("/" not in entry.name for entry in signals):
        return signals
    named = _named(entries, role)
    if signals or any(entry.elsewhere for entry in entries):
        named = [entry for entry in named if "/" not in entry.name or entry.elsewhere]
    return signals + named


def _distinct(entries: Sequence[Entry]) -> list[Entry]:
    """An array that has several names counts once."""
    return list({entry.load: entry for entry in reversed(entries)}.values())[::-1]


def _is_axis(array: Any) -> bool:
    """Whether it only rises or only falls, alone or as one of a mesh's equal lines."""
    if not (isinstance(array, np.ndarray) or torch.is_tensor(array)) or is_sparse(array):
        return False
    sides = [side for side in array.shape if side > 1]
    if len(sides) > 2 or math.prod(sides) > LARGEST_AXIS:
        return False
    table = dense(array, "y").real.astype(float).reshape(sides[0], -1)
    with np.errstate(invalid="ignore"):
        ways = (
            np.diff(lines, axis=0) for lines in (table, table.T) if (lines.T[0] == lines.T).all()
        )
        return any(steps.size and ((steps > 0).all() or (steps < 0).all()) for steps in ways)


def _option(role: str) -> str:
    return "matrix" if role == "A" else role


def _whereabouts(entry: Entry, role: str) -> str:
    assert entry.elsewhere
    file, name = entry.elsewhere
    if file is None:
        return f"{shown(entry.name)} is a link to {shown(name)}, which is not there."
    option = _option(role)
    remedy = f"Give {option}={file} {option}_key={shown(name)}." if name else "Save it as .npy."
    return f"{shown(entry.name)} is a link to {file}, and other files are not opened. {remedy}"


def _listing(entries: Sequence[Entry]) -> str:
    """The names and shapes of the largest."""

    def size(entry: Entry) -> str:
        return "x".join(map(str, entry.shape)) or ("a link" if entry.elsewhere else "1")

    largest = sorted(entries, key=lambda entry: -math.prod(entry.shape))[:MOST_LISTED]
    parts = []
    for extent, group in groupby(largest, size):
        names = [shown(entry.name) for entry in group]
        parts.append(f"{', '.join(names)} ({extent}{' each' if len(names) > 1 else ''})")
    more = f" and {len(entries) - len(largest)} more" if len(entries) > len(largest) else ""
    return ", ".join(parts) + more


def _named(entries: Sequence[Entry], key: str) -> list[Entry]:
    """The best matches: the very name, then in another case or spelling, then by its ending."""

    def parts(name: str) -> list[str]:
        return re.findall(r"[^./{}()\[\]]+", unicodedata.normalize("NFC", name).casefold())

    wanted = parts(key)
    tests: list[Callable[[str], bool]] = [
        lambda name: name == key,
        lambda name: parts(name) == wanted,
        lambda name: name.endswith((f".{key}", f"/{key}")),
        lambda name: parts(name)[-len(wanted) :] == wanted,
    ]
    matches = ([entry for entry in entries if test(entry.name)] for test in tests)
    return next(filter(None, matches), [])
