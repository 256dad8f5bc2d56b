import h5py
import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.sparse
import torch
from hypothesis import given
from hypothesis import strategies as st

from simdm_exp.data.arrays import read_array
from simdm_exp.data.text_table import read_table
from simdm_exp.errors import UserError

A = np.random.default_rng(0).standard_normal((9, 12))
COLUMN = [[0.5], [-1.25], [3], [0.001]]
TABLE = [[0.5, -1.25], [3, 0.001]]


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
    np.testing.assert_array_equal(array, A)
    assert isinstance(array, np.memmap) == (name.endswith(".npy") or name == "v73.mat")


@pytest.mark.parametrize(
    "name", [name for name in SAVERS if name.endswith(("npy", "npz", "pt", "mat"))]
)
def test_a_truncated_file_is_named(tmp_path, name):
    SAVERS[name](tmp_path / name)
    (tmp_path / name).write_bytes((tmp_path / name).read_bytes()[:600])
    with pytest.raises(UserError, match=name):
        read_array(tmp_path / name, "A")


def test_one_of_several_arrays_must_be_named(tmp_path):
    np.savez(tmp_path / "x.npz", first=A, second=-A)
    with pytest.raises(UserError, match=r"first, second.*matrix_key"):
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


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"]
)
@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("0.5\n-1.25\n3\n1e-3", COLUMN),
        ("Messung µV, 21.12.2026\r\n\r\ny\r\n0,5\r\n-1,25\r\n\r\n3\r\n0,001\r\n", COLUMN),
        ('y\n"0,5"\n"-1,25"\n3\n"0,001"\n', COLUMN),
        ("Gain,5\nvalue,\n0.5,\n-1.25,\n,\n3,\n0.001,\nend of file\n", COLUMN),
        ("time;y\n10:00:01;0,5\n10:00:02;-1,25\n10:00:03;3\n10:00:04;1,0E-03\n", COLUMN),
        ("y,0.5,-1.25,3,0.001\n", np.transpose(COLUMN)),
        ("sep=;\ra;b\r0,5;-1,25\r3;0,001\r", TABLE),
        ("   0.5   -1.25\n   3      0.001\n", TABLE),
        ('"0.5", "-1.25"\n"3", "0.001"\n', TABLE),
        ("-2 092,528;1\n3,5;#DIV/0!\n", [[-2092.528, 1], [3.5, np.nan]]),
        ("TRUE\nFALSE\n", [[1], [0]]),
        ("0,1\n1,1\n1,0\n", [[0, 1], [1, 1], [1, 0]]),
        ("1,-1\n-1,1\n1,1\n", [[1, -1], [-1, 1], [1, 1]]),
        ("1.234,5;2\n3;-1.000,25\n", [[1234.5, 2], [3, -1000.25]]),
        ('"1,234.5",2\n3,"1,000"\n', [[1234.5, 2], [3, 1000]]),
    ],
)
def test_text_as_people_save_it(tmp_path, text, expected, encoding):
    (tmp_path / "y.csv").write_bytes(text.encode(encoding))
    np.testing.assert_array_equal(read_table(tmp_path / "y.csv"), expected)


@given(
    st.lists(st.lists(st.floats(-1e6, 1e6), min_size=3, max_size=3), min_size=1, max_size=6),
    st.sampled_from([(",", "."), (";", ","), (";", "."), ("\t", ","), (" ", ".")]),
)
def test_any_table_survives_any_dialect(tmp_path_factory, rows, dialect):
    file = tmp_path_factory.mktemp("table") / "y.csv"
    pd.DataFrame(rows, columns=[*"abc"]).to_csv(
        file, sep=dialect[0], decimal=dialect[1], index=False, float_format="%.17e"
    )
    assert read_table(file).tolist() == rows


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "no numbers"),
        ("1.5\n2.5\noops\n3.5\n", "Line 3"),
        ("1,2,3\n4,,6\n7,8,9\n", "Line 2"),
        ("1,2,3\n4,5,6\n7,8\n", "Line 3"),
        ("x,-1,1,1\n1,1,-1,1\n", "Line 1"),
        ("12,5\n7,25\n", "one number or two"),
        ("1,234;5\n2,500;6\n", "decimals or thousands"),
    ],
)
def test_what_is_broken_or_ambiguous_is_not_guessed(tmp_path, text, cause):
    (tmp_path / "y.csv").write_text(text)
    with pytest.raises(UserError, match=cause):
        read_table(tmp_path / "y.csv")


def test_the_decimal_option_settles_it(tmp_path):
    (tmp_path / "y.csv").write_text("12,5\n7,25\n")
    assert read_table(tmp_path / "y.csv", "comma").tolist() == [[12.5], [7.25]]
    assert read_table(tmp_path / "y.csv", "point").tolist() == [[12, 5], [7, 25]]


@pytest.mark.parametrize("index", [False, True])
@pytest.mark.parametrize("y", [A[0], A[:2], A[:3].T])
def test_pandas_own_numbering_is_not_data(tmp_path, y, index):
    pd.DataFrame(y).to_csv(tmp_path / "y.csv", index=index)
    np.testing.assert_array_equal(read_table(tmp_path / "y.csv", length=12).squeeze(), y)


def test_full_width_digits(tmp_path):
    (tmp_path / "y.csv").write_text("０．５\n－１\n", encoding="utf-8")
    assert read_table(tmp_path / "y.csv").tolist() == [[0.5], [-1]]
