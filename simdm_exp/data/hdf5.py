"""HDF5 files, and MATLAB's v7.3, which is one. No link is followed out of the file."""

import posixpath
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import scipy.sparse
from natsort import natsorted

from simdm_exp.data.catalogue import (
    DEEPEST,
    MOST_ENTRIES,
    Choose,
    Entry,
    checked_sparse,
    join,
    with_stacks,
)
from simdm_exp.data.room import require_room
from simdm_exp.errors import UserError

COMPLEX_FIELDS = (("real", "imag"), ("re", "im"), ("r", "i"))


def read_hdf5(file: Path, choose: Choose) -> Any:
    with file.open("rb") as raw:
        matlab = raw.read(6) == b"MATLAB" or file.suffix.lower() == ".mat"
    with h5py.File(file, "r", locking=False) as content:
        return choose(_Walk(file, content, matlab).everything())


class _Walk:
    """MATLAB stores columns first, so HDF5 shows each of its arrays transposed."""

    def __init__(self, file: Path, content: h5py.File, matlab: bool) -> None:
        self.file, self.content, self.matlab = file, content, matlab
        self.aliases: dict[str, str] = {}
        self.visits = 0

    def everything(self) -> list[Entry]:
        entries = self._entries("", self.content, ())
        by_name = {entry.name: entry for entry in entries}
        # A soft link may lead through an external one, so it is resolved by name, not opened.
        return entries + [
            by_name[target]._replace(name=alias, listed=False)
            for alias, target in self.aliases.items()
            if target in by_name
        ]

    def _entries(self, name: str, node: Any, parents: tuple[Any, ...]) -> list[Entry]:
        self.visits += 1
        if self.visits > MOST_ENTRIES:
            raise UserError(f"{self.file} has over {MOST_ENTRIES:,} parts. Save the array alone.")
        if node.id in parents or len(parents) > DEEPEST or self._is_not_data(node):
            return []
        parents = (*parents, node.id)
        if isinstance(node, h5py.Group):
            return self._group(name, node, parents)
        if not isinstance(node, h5py.Dataset) or not node.size:
            return []
        if self.matlab and h5py.check_ref_dtype(node.dtype) is h5py.Reference:
            cells = {f"{name}{{{i}}}": item for i, item in enumerate(self._referred(node), 1)}
            return with_stacks(name, {n: self._entries(n, c, parents) for n, c in cells.items()})
        shape, fields = node.shape[:: -1 if self.matlab else 1], node.dtype.names
        if fields and fields not in COMPLEX_FIELDS:
            numeric = (field for field in fields if node.dtype[field].base.kind in "biufc")
            return [Entry(join(name, f), shape, partial(self._field, node, f)) for f in numeric]
        is_numeric = fields or node.dtype.base.kind in "biufc"
        return [Entry(name, shape, partial(self._array, node))] if is_numeric else []

    def _is_not_data(self, node: Any) -> bool:
        """MATLAB's text, objects and empty arrays are all stored as integers."""
        kind = node.attrs.get("MATLAB_class") if self.matlab else None
        marks = ("MATLAB_object_decode", "MATLAB_empty")
        return kind is not None and (
            kind in (b"char", b"function_handle", "char") or any(m in node.attrs for m in marks)
        )

    def _children(self, name: str, group: h5py.Group) -> dict[str, Any]:
        children = {}
        for child in natsorted(group):
            link = group.get(child, getlink=True)
            if isinstance(link, h5py.SoftLink):
                target = posixpath.normpath(posixpath.join("/", name, link.path))
                self.aliases[join(name, child, "/")] = target.lstrip("/")
            elif isinstance(link, h5py.HardLink) and not (self.matlab and child.startswith("#")):
                children[child] = group[child]
        return children

    def _group(self, name: str, group: h5py.Group, parents: tuple[Any, ...]) -> list[Entry]:
        children = self._children(name, group)
        if "MATLAB_sparse" in group.attrs:
            shape = (int(group.attrs["MATLAB_sparse"]), children["jc"].size - 1)
            return [Entry(name, shape, partial(self._sparse, children, shape))]
        if self.matlab and children and all(map(_is_field_of_struct_array, children.values())):
            members: dict[str, list[Entry]] = {}
            for field, references in children.items():
                for number, item in enumerate(self._referred(references), 1):
                    member = f"{name}({number})"
                    found = self._entries(join(member, field), item, parents)
                    members.setdefault(member, []).extend(found)
            return with_stacks(name, members)
        paths = {join(name, c, "." if self.matlab else "/"): node for c, node in children.items()}
        members = {path: self._entries(path, node, parents) for path, node in paths.items()}
        if name and len(members) > 1 and not self.matlab:  # naming it stacks one array per shot
            return with_stacks(name, members, listed=False)
        return [entry for entries in members.values() for entry in entries]

    def _referred(self, references: h5py.Dataset) -> list[Any]:
        if references.size > MOST_ENTRIES:
            raise UserError(f"{self.file} has over {MOST_ENTRIES:,} cells. Save one array instead.")
        return [self.content[reference] for reference in self._stored(references).ravel()]

    def _stored(self, dataset: h5py.Dataset) -> np.ndarray:
        if dataset.is_virtual or dataset.external:
            raise UserError(
                f"{dataset.name} in {self.file} is kept in other files, which are not opened. "
                "Give the file that has the values."
            )
        whole = dataset.id.get_storage_size() == dataset.nbytes > 2**9
        if whole and dataset.dtype.kind in "biufc" and (offset := dataset.id.get_offset()):
            return np.memmap(self.file, dataset.dtype, "r", offset, dataset.shape)
        require_room(dataset.nbytes, self.file)
        return np.asarray(dataset[()])

    def _array(self, dataset: h5py.Dataset) -> np.ndarray:
        array = self._stored(dataset)
        if fields := array.dtype.names:
            real, imaginary = (array[field] for field in fields)
            require_room(2 * array.nbytes, self.file)
            array = real + 1j * imaginary
        return array.T if self.matlab else array

    def _field(self, dataset: h5py.Dataset, field: str) -> np.ndarray:
        return self._stored(dataset)[field]

    def _sparse(self, parts: dict[str, Any], shape: tuple[int, int]) -> Any:
        if "data" not in parts:  # all zero
            return scipy.sparse.csc_array(shape)
        values, rows, starts = (np.ravel(self._array(parts[key])) for key in ("data", "ir", "jc"))
        indices = rows.astype(np.int64), starts.astype(np.int64)
        return checked_sparse(scipy.sparse.csc_array((np.array(values), *indices), shape))


def _is_field_of_struct_array(node: Any) -> bool:
    refers = isinstance(node, h5py.Dataset) and h5py.check_ref_dtype(node.dtype) is h5py.Reference
    return refers and "MATLAB_class" not in node.attrs
