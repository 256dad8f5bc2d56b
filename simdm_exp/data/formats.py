"""Which format a file has, by its name."""

from pathlib import Path

from simdm_exp.data import rasters
from simdm_exp.data.dicom import is_dicom

SUFFIXES = {
    "text": (".csv", ".tsv", ".txt", ".dat", ".tab", ".asc", ".json", ".lvm"),
    "workbook": (".xlsx", ".xlsm", ".xls"),
    "image": tuple(rasters.SUFFIXES),
    "NumPy": (".npy", ".npz"),
    "PyTorch": (".pt", ".pth"),
    "MATLAB": (".mat",),
    "HDF5": (".h5", ".hdf5", ".hdf", ".he5", ".nxs", ".nx"),
    "FITS": (".fits", ".fit", ".fts", ".fz", ".fits.gz", ".fit.gz"),
    "DICOM": (".dcm", ".dicom"),
    "TDMS": (".tdms",),
}
TABLES = ("text", "workbook")
FRAMES = ("image", "FITS", "DICOM")


def format_of(file: Path) -> str | None:
    name = file.name.lower()
    known = (kind for kind, suffixes in SUFFIXES.items() if name.endswith(suffixes))
    return next(known, None) or ("DICOM" if is_dicom(file) else None)
