"""HDF5 files whose data sets may lie in others, as a beamline's master file has them."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import h5py
import numpy as np

from simdm_exp.data.arrays import reading
from simdm_exp.data.hdf5 import MOST_HOPS, require_filters, word
from simdm_exp.data.scans.stack import Key, Stored
from simdm_exp.errors import UserError
from simdm_exp.terminal import shown


@dataclass(frozen=True)
class Node:
    """A group or data set. No file stays open, so the instrument's software can still use it.

    Links are followed step by step, and only to files within the folder `within`, if there is one.
    """

    file: Path
    name: str
    within: Path | None

    @classmethod
    def root(cls, file: Path, anywhere: bool) -> Self:
        return cls(file.resolve(), "", None if anywhere else file.resolve().parent)

    @contextmanager
    def opened(self) -> Iterator[Any]:
        with reading(self.file, "y"), h5py.File(self.file, "r", locking=False) as content:
            yield content[self.name or "/"]

    def find(self, *paths: str, hops: int = 0) -> "Node | None":
        """The first of them that exists."""
        if hops > MOST_HOPS:
            raise UserError(f"The links in {self.file} run in a circle. Save the scan again.")
        for path in paths:
            node: Node | None = Node(self.file, "", self.within) if path[:1] == "/" else self
            for step in path.split("/"):
                node = node._child(step, hops) if node and step not in ("", ".") else node
            if node:
                return node
        return None

    def groups(self, kind: str) -> list["Node"]:
        """Its members of that NeXus class. One that cannot be reached is passed over."""
        with self.opened() as group:
            names = sorted(group) if isinstance(group, h5py.Group) else []
        found = []
        for name in names:
            try:
                child = self.find(name)
            except UserError:
                continue
            if child and child.attribute("NX_class") == kind:
                found.append(child)
        return found

    def attribute(self, name: str) -> str:
        with self.opened() as node:
            return word(node, name).strip()

    @property
    def unit(self) -> str:
        return self.attribute("units") or self.attribute("unit")

    def numbers(self) -> np.ndarray:
        stored = self.stored()
        return np.array(stored.take((slice(None),) * len(stored.shape)), float).ravel()

    def stored(self, hops: int = 0) -> Stored:
        with self.opened() as dataset:
            if not isinstance(dataset, h5py.Dataset) or dataset.dtype.kind not in "biuf":
                raise UserError(f"{self} is no array of real numbers. Save the scan again.")
            require_filters(dataset, self.file)
            sources = dataset.virtual_sources() if dataset.is_virtual else []
            parts = {(source.file_name, source.dset_name) for source in sources}
            shape, raw = dataset.shape or (), dataset.external
        if raw:
            raise UserError(f"{self} is kept in raw files, which are not read. Save it as HDF5.")
        files = [self.file]
        for file, name in sorted(parts):  # HDF5 would give zeros for one that is missing
            root = self._other(file) if file != "." else self
            if not (part := root.find(f"/{name}", hops=hops + 1)):
                raise UserError(f"{self} needs {shown(name)} of {root.file}, which is not there.")
            files += part.stored(hops + 1).files
        return Stored(shape, self._take, tuple(files))

    def __str__(self) -> str:
        return f"{shown(self.name)} in {self.file}"

    def _take(self, key: Key) -> np.ndarray:
        with self.opened() as dataset:
            return np.asarray(dataset[key])

    def _child(self, step: str, hops: int) -> "Node | None":
        with self.opened() as group:
            link = group.get(step, getlink=True) if isinstance(group, h5py.Group) else None
        if isinstance(link, h5py.ExternalLink):
            return self._other(link.filename).find(link.path, hops=hops + 1)
        if isinstance(link, h5py.SoftLink):
            return self.find(link.path, hops=hops + 1)
        return link and Node(self.file, f"{self.name}/{step}", self.within)

    def _other(self, name: str) -> "Node":
        """As in HDF5, a file that has left its absolute path is looked for beside this one."""
        places = [self.file.parent / name]
        places += [self.file.parent / Path(name).name] if Path(name).is_absolute() else []
        if not (file := next((place.resolve() for place in places if place.is_file()), None)):
            raise UserError(
                f"{self.file} links to {shown(name)}, which is not there. Put that file back."
            )
        if self.within and not file.is_relative_to(self.within):
            raise UserError(
                f"{self.file} links to {file}, outside its own folder. Add follow_links=true to "
                "read that file too."
            )
        return Node(file, "", self.within)


def first_length(node: Node, *paths: str) -> tuple[float | None, str]:
    """The first of them that is one positive number, and its unit."""
    for found in filter(None, map(node.find, paths)):
        try:
            values = np.unique(found.numbers())
        except UserError:  # as when it is text
            continue
        if len(values) == 1 and 0 < values[0] < np.inf:
            return float(values[0]), found.unit
    return None, ""
