"""CT files that describe themselves."""

from pathlib import Path

import h5py


def is_scan_file(file: Path) -> bool:
    if not (file.is_file() and h5py.is_hdf5(file)):
        return False
    with h5py.File(file, "r", locking=False) as content:
        return "exchange" in content
