"""The arrays inside a file that holds several, and the choice of one."""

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

DEEPEST, MOST_ENTRIES = 64, 500_000
SMALLEST_DATA = 8  # values; anything smaller is a parameter
MOST_LISTED = 12


class Entry(NamedTuple):
    name: str
    shape: tuple[int, ...]
    load: Callable[[], Any]
    listed: bool = True  # the others, such as one of many equal cells, are found only by name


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
            shape = tuple(size for size in group[0].shape if size != 1)
            shape = (len(group), *shape) if len(group) > 1 else group[0].shape
            load = partial(_stack, name + ending, group, shape) if len(group) > 1 else group[0].load
            result.append(Entry(name + ending, shape, load, listed and group[0].listed))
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
    sizeable = [entry for entry in listed if math.prod(entry.shape) >= SMALLEST_DATA]
    found = _named(entries, key) if key else _named(sizeable, role) or sizeable or listed
    if len(found) == 1:
        return found[0].load()
    if not entries:
        raise UserError(f"{file} holds no array of numbers. Save {role} as a plain array.")
    missing = f"{'several' if found else 'no'} numeric arrays named {key}. It holds " if key else ""
    option = "matrix_key" if role == "A" else f"{role}_key"
    raise UserError(
        f"{file} holds {missing}{_listing(sizeable or listed or entries)}. "
        f"Name {role} with {option}=NAME."
    )


def _listing(entries: Sequence[Entry]) -> str:
    """The names and shapes of the largest."""
    shown = sorted(entries, key=lambda entry: -math.prod(entry.shape))[:MOST_LISTED]
    parts = []
    for shape, group in groupby(shown, lambda entry: entry.shape):
        names = [entry.name for entry in group]
        size = "x".join(map(str, shape)) or "1"
        parts.append(f"{', '.join(names)} ({size}{' each' if len(names) > 1 else ''})")
    more = f" and {len(entries) - len(shown)} more" if len(entries) > len(shown) else ""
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
