import json
import struct

import h5py
import imagecodecs
import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.sparse
import tifffile
import torch
from PIL import Image

from simdm_exp.data.arrays import read_array
from simdm_exp.errors import UserError

A = np.random.default_rng(0).standard_normal((9, 12))


def save_v73(file, **options):
    with h5py.File(file, "w", userblock_size=512) as content:
        content.create_dataset("A", data=A.T, **options)
        content.create_dataset("y", data=A[:1])
        content.create_group("#refs#")


SAVERS = {
    "a.npy": lambda file: np.save(file, A),
    "fortran.npy": lambda file: np.save(file, np.asfortranarray(A).astype(">f8")),
    "one.npz": lambda file: np.savez(file, A),
    "two.npz": lambda file: np.savez_compressed(file, y=A[0], A=A),
    "a.pt": lambda file: torch.save(torch.tensor(A), file),
    "two.pt": lambda file: torch.save(
        {"a": torch.tensor(A), "y": torch.ones(2), "note": "x"}, file
    ),
    "v5.mat": lambda file: scipy.io.savemat(file, {"A": A, "y": A[0]}),
    "sparse.MAT": lambda file: scipy.io.savemat(file, {"Phi": scipy.sparse.csc_array(A)}),
    "v73.mat": save_v73,
    "v73-compressed.mat": lambda file: save_v73(file, compression="gzip"),
    "sparse.npz": lambda file: scipy.sparse.save_npz(file, scipy.sparse.coo_array(A)),
    "nested.pt": lambda file: torch.save({"run": {"A": torch.tensor(A).to_sparse()}}, file),
    "struct.mat": lambda file: scipy.io.savemat(file, {"lab": {"gain": 2, "run": {"phi": A}}}),
    "float.tif": lambda file: tifffile.imwrite(file, A, compression="lzw"),
    "book.xlsx": lambda file: pd.DataFrame(A).to_excel(file),
    "text.xls": lambda file: np.savetxt(file, A, delimiter="\t"),
    "list.json": lambda file: file.write_text(json.dumps(A.tolist(), indent=1)),
    "numpy.txt": lambda file: np.savetxt(file, A, header="matrix 1"),
    "pandas.csv": lambda file: pd.DataFrame(A).to_csv(file),
    "numbered.csv": lambda file: pd.DataFrame(A).to_csv(file, index=False),
    "german.csv": lambda file: pd.DataFrame(A).to_csv(
        file, sep=";", decimal=",", encoding="utf-8-sig"
    ),
    "excel.tsv": lambda file: pd.DataFrame(A).to_csv(file, sep="\t", encoding="utf-16"),
}


@pytest.mark.parametrize("name", SAVERS)
def test_every_format_gives_the_same_matrix(tmp_path, name):
    SAVERS[name](tmp_path / name)
    array = read_array(tmp_path / name, "A")
    np.testing.assert_allclose(array, A, rtol=1e-15 * name.endswith("xlsx"))  # it keeps 16 digits
    assert isinstance(array, np.memmap) == (name.endswith(".npy") or name == "v73.mat")


@pytest.mark.parametrize(
    "name", [name for name in SAVERS if name.endswith(("npy", "npz", "pt", "mat", "tif", "xlsx"))]
)
def test_a_truncated_file_is_named(tmp_path, name):
    SAVERS[name](tmp_path / name)
    (tmp_path / name).write_bytes((tmp_path / name).read_bytes()[:600])
    with pytest.raises(UserError, match=name):
        read_array(tmp_path / name, "A")


def test_one_of_several_arrays_must_be_named(tmp_path):
    np.savez(tmp_path / "x.npz", first=A, second=-A)
    with pytest.raises(UserError, match=r"first, second \(9x12 each\).*matrix_key"):
        read_array(tmp_path / "x.npz", "A")
    np.testing.assert_array_equal(read_array(tmp_path / "x.npz", "A", "second"), -A)


@pytest.mark.parametrize("name", ["x.npy", "x.npz", "x.pt"])
def test_objects_are_never_unpickled(tmp_path, name):
    class Trap:
        def __reduce__(self):
            return open, (str(tmp_path / "sprung"), "w")

    save = {"x.npy": np.save, "x.npz": np.savez, "x.pt": lambda file, x: torch.save(x, file)}[name]
    save(tmp_path / name, np.array([Trap()]))
    with pytest.raises(UserError, match="Python objects"):
        read_array(tmp_path / name, "A")
    assert not (tmp_path / "sprung").exists()


def save_nested_v73(file, matrix=A):
    """The layout that MATLAB gives a struct, a cell, a struct array, sparse, text and an object."""
    with h5py.File(file, "w", userblock_size=512) as content:
        referred = content.create_group("#refs#")

        def put(group, name, value, kind="double"):
            value = np.atleast_2d(value).T
            if np.iscomplexobj(value):
                value = np.rec.fromarrays([value.real, value.imag], names="real,imag")
            group.create_dataset(name, data=value).attrs["MATLAB_class"] = np.bytes_(kind)
            return group[name]

        def references(name):
            rows = [put(referred, f"{name}{i}", row).ref for i, row in enumerate(matrix)]
            return np.array(rows, h5py.ref_dtype)[:, None]

        data = content.create_group("data")
        put(data.create_group("inner"), "full", matrix)
        put(data, "note", np.full(40, 97, np.uint16), "char")
        put(data, "thing", np.arange(40, dtype=np.uint32), "table").attrs[
            "MATLAB_object_decode"
        ] = 3
        data.create_dataset("cells", data=references("c")).attrs["MATLAB_class"] = np.bytes_("cell")
        data.create_group("runs").create_dataset("v", data=references("s"))
        sparse, group = scipy.sparse.csc_array(matrix), data.create_group("S")
        group.attrs["MATLAB_sparse"] = np.uint64(len(matrix))
        put(group, "data", sparse.data)
        group["ir"], group["jc"] = sparse.indices.astype("u8"), sparse.indptr.astype("u8")


def save_nested_v5(file, matrix=A):
    cells, runs = np.empty(len(matrix), object), np.empty(len(matrix), [("v", object)])
    cells[:] = runs["v"] = list(matrix)
    data = {"inner": {"full": matrix}, "note": "a" * 40, "cells": cells, "runs": runs}
    data["S"] = scipy.sparse.csc_array(matrix)
    scipy.io.savemat(file, {"data": data}, do_compression=True)


@pytest.mark.parametrize("matrix", [A, A + 1j * A[::-1]], ids=["real", "complex"])
@pytest.mark.parametrize("save", [save_nested_v5, save_nested_v73])
def test_matlab_structs_and_cells(tmp_path, save, matrix):
    save(file := tmp_path / "lab.mat", matrix)
    for key in (
        "data.inner.full",
        "full",
        "data/inner/FULL",
        "data.cells",
        "data.runs.v",
        "data.S",
    ):
        np.testing.assert_array_equal(read_array(file, "A", key), matrix, err_msg=key)
    for key in ("data.cells{2}", "data.runs(2).v"):
        np.testing.assert_array_equal(read_array(file, "y", key), matrix[1:2])
    assert scipy.sparse.issparse(read_array(file, "A", "S", keep_sparse=True))
    with pytest.raises(UserError, match=r"data\.inner\.full.*\(9x12 each\).*psf_key") as refusal:
        read_array(file, "psf")
    assert not any(word in str(refusal.value).split("holds")[1] for word in ("note", "thing", "{"))


def test_a_matlab_object_does_not_hide_its_neighbours(tmp_path):
    def element(kind, content):
        return struct.pack("<II", kind, len(content)) + content + bytes(-len(content) % 8)

    scipy.io.savemat(file := tmp_path / "x.mat", {"W": A})
    matrix, flags = file.read_bytes()[128:], element(6, struct.pack("<II", 17, 0))
    names = b"".join(element(1, name) for name in (b"camera", b"MCOS", b"Camera"))
    file.write_bytes(file.read_bytes() + element(14, flags + names + matrix))
    np.testing.assert_array_equal(read_array(file, "y"), A)


@pytest.mark.parametrize(
    ("name", "key", "shape"),
    [
        ("haar/Jaszczak_Haar_4_128x128.mat", "W", (128, 128)),
        ("ct/htc2022_ta_sparse_example.mat", "CtDataLimited.sinogram", (121, 560)),
        ("ct/htc2022_ta_sparse_example.mat", "parameters.angles", (1, 121)),
        ("blocks/phi_0_10_1089.mat", None, (109, 1089)),
        ("lensless/psf_sample.tif", None, (1200, 1600)),
    ],
)
def test_published_files_open(reference, name, key, shape):
    assert read_array(reference(f"data/instruments/{name}"), "y", key).shape == shape


def test_hdf5_groups_records_and_aliases(tmp_path):
    with h5py.File(file := tmp_path / "run.h5", "w") as content:
        content["scan/patterns"], content["scan/field"] = A, A * 1j
        content["scan/log"] = np.rec.fromarrays(A[:2], names="time,volts")
        content["scan/loop"], content["alias"] = content["scan"], h5py.SoftLink("/scan/patterns")
        for index, row in enumerate(A):
            content[f"shots/s{5 * index}"] = row
    expected = {"/scan/patterns": A, "alias": A, "field": A * 1j, "log.volts": A[1], "shots": A}
    for key, array in expected.items():
        np.testing.assert_array_equal(read_array(file, "A", key), array)
    with pytest.raises(UserError, match=r"no numeric arrays named absent.*scan/patterns"):
        read_array(file, "A", "absent")


@pytest.mark.parametrize("key", ["link", "through", "virtual", "raw"])
def test_hdf5_never_leaves_its_file(tmp_path, key):
    with h5py.File(other := str(tmp_path / "other.h5"), "w") as content:
        content["A"] = A
    A.tofile(tmp_path / "raw")
    with h5py.File(tmp_path / "x.h5", "w") as content:
        content["link"], content["through"] = h5py.ExternalLink(other, "A"), h5py.SoftLink("/link")
        layout = h5py.VirtualLayout(A.shape, float)
        layout[:] = h5py.VirtualSource(other, "A", A.shape)
        content.create_virtual_dataset("virtual", layout)
        content.create_dataset("raw", A.shape, float, external=str(tmp_path / "raw"))
    with pytest.raises(UserError, match=r"no numeric arrays|other files"):
        read_array(tmp_path / "x.h5", "A", key)


def test_what_would_not_fit_in_memory_is_not_loaded(tmp_path):
    with h5py.File(tmp_path / "x.h5", "w") as content:
        content.create_dataset("A", (10**7, 10**7), float, chunks=(100, 100))
    with pytest.raises(UserError, match="GB free"):
        read_array(tmp_path / "x.h5", "A")


def test_a_sparse_index_out_of_range_is_refused(tmp_path):
    parts = {"data": [1.0], "indices": [10**6], "indptr": [0, 1, 1], "shape": [2, 2]}
    np.savez(tmp_path / "x.npz", format=b"csr", **parts)
    with pytest.raises(UserError, match="Cannot read"):
        read_array(tmp_path / "x.npz", "A", keep_sparse=True)


DEEP = np.random.default_rng(1).integers(0, 4096, (5, 6, 3), np.uint16)
MASK = DEEP[..., 0] > 2000
RAW_IMAGES = {
    "colour.png": (lambda file: file.write_bytes(imagecodecs.png_encode(DEEP)), DEEP),
    "grey.png": (Image.fromarray(DEEP[..., 0]).save, DEEP[..., 0]),
    "colour.tif": (lambda file: tifffile.imwrite(file, DEEP, byteorder=">"), DEEP),
    "planes.tif": (
        lambda file: tifffile.imwrite(
            file, DEEP.transpose(2, 0, 1), photometric="rgb", planarconfig="separate"
        ),
        DEEP,
    ),
    "bits.tif": (lambda file: tifffile.imwrite(file, MASK), 255 * MASK),
    "fax.tif": (lambda file: Image.fromarray(MASK).save(file, compression="group4"), 255 * MASK),
    "white.tif": (
        lambda file: tifffile.imwrite(file, ~DEEP[..., 0], photometric="miniswhite"),
        DEEP[..., 0],
    ),
    "bits.bmp": (Image.fromarray(MASK).save, 255 * MASK),
    "palette.png": (Image.fromarray(MASK).convert("RGB").quantize(2).save, 255 * MASK),
    "rgba.png": (Image.fromarray(MASK).convert("RGBA").save, 255 * MASK),
}


@pytest.mark.parametrize("name", RAW_IMAGES)
def test_images_come_unscaled(tmp_path, name):
    save, expected = RAW_IMAGES[name]
    save(tmp_path / name)
    np.testing.assert_array_equal(read_array(tmp_path / name, "psf"), expected)


def test_a_stack_that_lost_pages_is_refused(tmp_path):
    tifffile.imwrite(file := tmp_path / "x.tif", np.ones((20, 16, 16)), compression="zlib")
    file.write_bytes(file.read_bytes()[:2000])
    with pytest.raises(UserError, match="cut short"):
        read_array(file, "A")
