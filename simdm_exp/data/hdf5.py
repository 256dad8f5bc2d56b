"""HDF5 files, and MATLAB's v7.3, which is one. No link is followed out of the file."""

from collections.abc import Callable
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
    Elsewhere,
    Entry,
    checked_sparse,
    join,
    with_stacks,
)
from simdm_exp.data.room import require_room
from simdm_exp.errors import UserError
from simdm_exp.terminal import shown

COMPLEX_FIELDS = (("real", "imag"), ("re", "im"), ("r", "i"))
MOST_HOPS = 16  # from link to link; HDF5's own limit


def read_hdf5(file: Path, choose: Choose) -> Any:
    with file.open("rb") as raw:
        matlab = raw.read(6) == b"MATLAB" or file.suffix.lower() == ".mat"
    with h5py.File(file, "r", locking=False) as content:
        return choose(_Walk(file, content, matlab).everything())


class _Walk:
    """MATLAB stores columns first, so HDF5 shows each of its arrays transposed."""

    def __init__(self, file: Path, content: h5py.File, matlab: bool) -> None:
        self.file, self.content, self.matlab = file, content, matlab
        self.loaders: dict[Any, Callable[[], Any]] = {}  # one for all the names of a data set
        self.visits = 0

    def everything(self) -> list[Entry]:
        return self._entries("", self.content, ())

    def _entries(self, name: str, node: Any, parents: tuple[Any, ...]) -> list[Entry]:
        self.visits += 1
        if self.visits > MOST_ENTRIES:
            raise UserError(f"{self.file} has over {MOST_ENTRIES:,} parts. Save the array alone.")
        if isinstance(node, Elsewhere):
            return [Entry(name, (), self._loader(node, node), elsewhere=node)]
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
        if not is_numeric:
            return []
        listed = word(node, "CLASS") != "DIMENSION_SCALE"  # a coordinate, often named y
        load, signal = self._loader(node.id, node), word(node, "signal") == "1"
        return [Entry(name, shape, load, listed, signal, self._source(node))]

    def _loader(self, identity: Any, node: Any) -> Callable[[], Any]:
        return self.loaders.setdefault(identity, partial(self._array, node))

    def _source(self, dataset: h5py.Dataset) -> Elsewhere | None:
        """The first of the files that hold its values, if this one does not."""
        if dataset.external:
            return Elsewhere(self.file.parent / dataset.external[0][0])
        for source in dataset.virtual_sources() if dataset.is_virtual else ():
            file = self.file if source.file_name == "." else self.file.parent / source.file_name
            return Elsewhere(file, source.dset_name)
        return None

    def _is_not_data(self, node: Any) -> bool:
        """MATLAB's text, objects and empty arrays are all stored as integers."""
        kind = node.attrs.get("MATLAB_class") if self.matlab else None
        marks = ("MATLAB_object_decode", "MATLAB_empty")
        return kind is not None and (
            kind in (b"char", b"function_handle", "char") or any(m in node.attrs for m in marks)
        )

    def _resolved(self, group: h5py.Group, child: str) -> Any:
        """Step by step, since HDF5 would follow a soft link on through an external one."""
        node, steps, hops, target = group, [child], 0, child
        while steps:
            step = steps.pop(0)
            link = node.get(step, getlink=True) if isinstance(node, h5py.Group) else None
            if isinstance(link, h5py.ExternalLink):
                return Elsewhere(self.file.parent / link.filename, "/".join([link.path, *steps]))
            if link is None or hops > MOST_HOPS:
                return Elsewhere(None, target)
            if isinstance(link, h5py.SoftLink):
                target, hops = link.path, hops + 1
                node = self.content if target.startswith("/") else node
                steps[:0] = [part for part in target.split("/") if part not in ("", ".")]
            else:
                node = node[step]
        return node

    def _group(self, name: str, group: h5py.Group, parents: tuple[Any, ...]) -> list[Entry]:
        names = (child for child in natsorted(group) if not (self.matlab and child[0] == "#"))
        children = {child: self._resolved(group, child) for child in names}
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
        if signal := word(group, "signal"):  # NeXus names its readings so
            path = join(name, signal, "/")
            members = {
                member: [e._replace(signal=True) if e.name == path else e for e in entries]
                for member, entries in members.items()
            }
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
                f"{shown(dataset.name)} in {self.file} is kept in other files, which are not "
                "opened. Give the file that has the values."
            )
        whole = dataset.id.get_storage_size() == dataset.nbytes > 2**9
        if whole and dataset.dtype.kind in "biufc" and (offset := dataset.id.get_offset()):
            return np.memmap(self.file, dataset.dtype, "r", offset, dataset.shape)
        require_room(dataset.nbytes, self.file)
        require_filters(dataset, self.file)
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


def require_filters(dataset: h5py.Dataset, file: Path) -> None:
    settings = dataset.id.get_create_plist()
    for code, *_ in map(settings.get_filter, range(settings.get_nfilters())):
        if code >= h5py.h5z.FILTER_RESERVED:
            import hdf5plugin  # noqa: F401 (registers bitshuffle, LZ4, Blosc, Zstd and others)
        if not h5py.h5z.filter_avail(code):
            raise UserError(
                f"{shown(dataset.name)} in {file} is compressed with HDF5 filter {code}, "
                "which is not known here. Save it again with gzip."
            )


def word(node: Any, attribute: str) -> str:
    """Programs store text as strings or bytes, alone or in an array."""
    try:
        (value,) = np.ravel(node.attrs.get(attribute, ""))
    except (OSError, TypeError, ValueError):  # it is something else
        return ""
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def _is_field_of_struct_array(node: Any) -> bool:
    refers = isinstance(node, h5py.Dataset) and h5py.check_ref_dtype(node.dtype) is h5py.Reference
    return refers and "MATLAB_class" not in node.attrs
