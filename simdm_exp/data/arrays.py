"""Arrays from users' files: .npy, .npz, .pt, .mat, CSV and TSV. Nothing is ever unpickled."""

import zipfile
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import scipy.io
import scipy.sparse
import torch

from simdm_exp.data.text_table import Decimal, read_table
from simdm_exp.errors import UserError, first_line
from simdm_exp.hardware import require_memory

Choose = Callable[[Iterable[str]], str]

TEXT_SUFFIXES = (".csv", ".tsv", ".txt", ".dat", ".tab")


def read_array(
    file: Path, role: str, key: str | None = None, decimal: Decimal = "auto", length: int = 0
) -> Any:
    """The array in `file`, memory-mapped where the format allows.

    From a file with several, take `key`, or else the one named after its `role`, "A" or "y".
    """

    def choose(available: Iterable[str]) -> str:
        names = list(available)
        fitting = [
            name for name in names if name == key or (not key and name.upper() == role.upper())
        ]
        if len(fitting) == 1 or (len(names) == 1 and not key):
            return (fitting or names)[0]
        option = "matrix_key" if role == "A" else "y_key"
        raise UserError(
            f"{file} holds {', '.join(names) or 'no arrays'}. Name {role} with {option}=NAME."
        )

    suffix = file.suffix.lower()
    if not file.is_file():
        raise UserError(f"There is no file {file}. Check the path given for {role}.")
    if suffix in TEXT_SUFFIXES:
        return read_table(file, decimal, length)
    if suffix not in READERS:
        raise UserError(f"Cannot read {file}. Save {role} as .npy, .npz, .pt, .mat, .csv or .tsv.")
    try:
        return READERS[suffix](file, choose)
    except UserError:
        raise
    except Exception as error:  # each library has its own ways to fail on a damaged file
        # Their own advice here is to allow unpickling, which must not be passed on.
        pickled = any(word in str(error).lower() for word in ("pickle", "object", "weights_only"))
        reason = "it is damaged, or holds Python objects" if pickled else first_line(error)
        raise UserError(f"Cannot read {file} ({reason}). Save {role} as a plain array.") from error


def _require_room(size: float, file: Path) -> None:
    remedy = "Save it as .npy, which is read in place."
    require_memory(size, torch.device("cpu"), f"Loading {file}", remedy)


def _read_numpy(file: Path, choose: Choose) -> Any:
    content = np.load(file, mmap_mode="r", allow_pickle=False)
    if isinstance(content, np.ndarray):
        return content
    with content:
        name = choose(content.files)
        _require_room(content.zip.getinfo(f"{name}.npy").file_size, file)
        return content[name]


def _read_torch(file: Path, choose: Choose) -> Any:
    content = torch.load(file, "cpu", weights_only=True, mmap=zipfile.is_zipfile(file))
    if isinstance(content, dict):
        return content[choose(name for name in content if torch.is_tensor(content[name]))]
    return content


def _read_matlab(file: Path, choose: Choose) -> Any:
    if h5py.is_hdf5(file):
        return _read_hdf5(file, choose)
    shapes = {name: shape for name, shape, _ in scipy.io.whosmat(file)}
    name = choose(shapes)
    _require_room(8 * np.prod(shapes[name], dtype=float), file)
    array = scipy.io.loadmat(file, variable_names=[name])[name]
    return array.toarray() if scipy.sparse.issparse(array) else array


def _read_hdf5(file: Path, choose: Choose) -> Any:
    """MATLAB's v7.3 format. It stores columns first, so HDF5 shows the transpose."""
    with h5py.File(file) as content:
        dataset = content[choose(name for name in content if not name.startswith("#"))]
        if not isinstance(dataset, h5py.Dataset):
            raise UserError(f"{file} holds a sparse matrix or a struct. Save full(A) by itself.")
        if dataset.dtype.kind in "biuf" and (offset := dataset.id.get_offset()) is not None:
            return np.memmap(file, dataset.dtype, "r", offset, dataset.shape).T
        _require_room(dataset.nbytes, file)
        return dataset[()].T


READERS = {
    ".npy": _read_numpy,
    ".npz": _read_numpy,
    ".pt": _read_torch,
    ".pth": _read_torch,
    ".mat": _read_matlab,
}
