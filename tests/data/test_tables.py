import datetime
from functools import partial

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from simdm_exp._compat.text_table import read_table
from simdm_exp.data import text as text_files
from simdm_exp.data.arrays import read_array
from simdm_exp.errors import UserError
from tests.data.random_tables import pandas_table, random_table

A = np.random.default_rng(0).standard_normal((9, 12))
COLUMN = [[0.5], [-1.25], [3], [0.001]]
TABLE = [[0.5, -1.25], [3, 0.001]]
M = 60
CODES = np.random.default_rng(1).integers(100, 1000, (M, 3))
VOLTS = CODES / 100
TIMES = np.random.default_rng(2).uniform(0.01, 0.09, M).cumsum()


def lines(form, table=CODES):
    """One line per row. The form may use the row's a, b and c, its index i and its time t."""
    rows = zip(range(M), TIMES, table.tolist(), strict=True)
    return "".join(form.format(i=i, t=t, a=a, b=b, c=c) + "\n" for i, t, (a, b, c) in rows)


def joined(values, delimiter=","):
    return delimiter.join(map(str, values))


@pytest.fixture
def read(tmp_path):
    def call(text, role="y", length=M, **options):
        (tmp_path / "y.csv").write_text(text, encoding="utf-8")
        return read_array(tmp_path / "y.csv", role, length=length, **options)

    return call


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


@pytest.mark.parametrize(
    ("write", "count"),
    [(random_table, 300), (partial(random_table, awkward=True), 200), (pandas_table, 150)],
    ids=["plain", "gaps and falling axes", "pandas"],
)
def test_a_random_table_gives_its_own_array_or_a_refusal(tmp_path, write, count):
    file, seeds, refused = tmp_path / "y.csv", range(count), 0
    for seed in seeds:
        content, expected = write(seed)
        file.write_bytes(content)
        try:
            table = read_array(file, "y", length=len(expected))
        except UserError:
            refused += 1
            continue
        table = table if len(table) == len(expected) else table.T
        np.testing.assert_array_equal(table, expected, err_msg=f"seed {seed}", strict=True)
    assert refused < len(seeds) / 10


# the text, its data, and what the note says
LAYOUTS = {
    "codes": (lines("{a},{b},{c}"), CODES, ""),
    "two codes": (lines("{a},{b}"), CODES[:, :2], ""),
    "spaced codes": (lines("{a} {b} {c}"), CODES, ""),
    "padded codes": (lines("{a:04},{b:04}"), CODES[:, :2], ""),
    "index and code": (lines("{i},{a:04}"), CODES[:, :1], "column 1"),
    "label with a number": ("name,y\n" + lines("mask {i},{a}"), CODES[:, :1], '"name"'),
    "date with spaces": (lines("5 Jan 2026 10:{i:02},{a}"), CODES[:, :1], "column 1"),
    "grouped by spaces": (lines("{a:_}", 11 * CODES).replace("_", " "), 11 * CODES[:, :1], ""),
    "grouped by commas": (lines("{a:,}", 1111 * CODES), 1111 * CODES[:, :1], ""),
    "time last": (lines("{a},{b},{t:.4f}", VOLTS), VOLTS[:, :2], "column 3"),
    "time between": ("a;Zeit [s];b\n" + lines("{a};{t:.1f};{b}", VOLTS), VOLTS[:, :2], "Zeit"),
    "units": (lines("{t:.3f} s,{a} mV", VOLTS), VOLTS[:, :1], "column 1"),
    "unit after a comma": (lines("{a}mV", VOLTS - 1).replace(".", ","), VOLTS[:, :1] - 1, ""),
    "setting above": ("Date,5 March\n" + lines("{a},{b}", VOLTS), VOLTS[:, :2], ""),
    "error bars": ("mean,std\n" + lines("{a},{b}", VOLTS), VOLTS[:, :1], '"std"'),
    "numpy's header": ("# t y\n" + lines("{t:.3f} {a}", VOLTS), VOLTS[:, :1], '"t"'),
    "preamble": ("Gain,5\nRate,100\nname,y\n" + lines("p{i},{a}"), CODES[:, :1], "Gain"),
    "wavelengths": ("488,532,633\n" + lines("{a},{b},{c}", VOLTS), VOLTS, "line 1"),
    "time and wavelengths": ("t,488,532\n" + lines("{t:.3f},{a},{b}"), CODES[:, :2], "line 1"),
    "bare total": (lines("{a},{b},{c}") + joined(CODES.sum(0)), CODES, "line 61"),
    "bare mean": (lines("{a}", VOLTS) + f"{VOLTS[:, 0].mean():.3f}", VOLTS[:, :1], "line 61"),
    "two summaries": (lines("p{i},{a}") + "Mean,5\nStd,3\n", CODES[:, :1], '"Std"'),
    "total by the index": (lines("{i},{a}") + "Total,5\n", CODES[:, :1], '"Total"'),
    "rows": (f"t,{joined(TIMES)}\ny,{joined(CODES[:, 0])}\n", CODES.T[:1], 'line 1 "t"'),
    "list": (str(VOLTS[:, 0].tolist()), VOLTS.T[:1], ""),
    "scalars": (repr(list(VOLTS[:, 0])), VOLTS.T[:1], ""),
    "printed": (str(VOLTS[:, 0]), VOLTS[:, :1], ""),
    "printed rows": (repr(VOLTS.T), VOLTS.T, ""),
    "matlab": (f"y = [{lines('{a} {b} {c};')}];", CODES, ""),
    "fortran": (lines("{a:.2E}").replace("E", "D"), CODES[:, :1], ""),
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_layouts(read, caplog, name):
    text, expected, note = LAYOUTS[name]
    caplog.set_level("INFO", "simdm_exp")
    np.testing.assert_array_equal(read(text), expected)
    assert len(caplog.messages) == bool(note)
    assert note in caplog.text


@pytest.mark.parametrize(
    "name", ["time last", "wavelengths", "bare total", "two summaries", "rows"]
)
def test_the_plainest_extras_are_known_without_a_length(read, name):
    text, expected, _ = LAYOUTS[name]
    np.testing.assert_array_equal(read(text, length=0), expected)


@pytest.mark.parametrize("data", [VOLTS[:, 0], VOLTS, CODES[:, 0] + 5000])
@pytest.mark.parametrize("index", [False, True])
def test_pandas_numbering_is_known_without_a_length(read, data, index):
    table = read(pd.DataFrame(data).to_csv(index=index), length=0)
    np.testing.assert_array_equal(table.squeeze(), data)


@pytest.mark.parametrize(("first", "form"), [("3.8x7", "{a}"), ("-1,oops", "{i},{a}")])
def test_a_bad_first_line_is_known_without_a_length(read, first, form):
    with pytest.raises(UserError, match="Line 1 "):
        read(f"{first}\n{lines(form, VOLTS)}", length=0)


def test_an_index_does_not_make_up_for_missing_readings(read):
    assert read(lines("{i},{a}", VOLTS), length=2 * M).shape == (M, 1)


@pytest.mark.parametrize("line", [1, 2, 30, M])
@pytest.mark.parametrize("bad", ["oops", "3.8x7", "1.2.3"])
@pytest.mark.parametrize("form", ["{a}", "{i},{a}", "p{i};{a};{b}"])
def test_a_bad_value_names_its_line(read, form, bad, line):
    rows = lines(form, VOLTS).splitlines()
    rows[line - 1] = form.format(i=line - 1, a=bad, b=1.5)
    with pytest.raises(UserError, match=f"Line {line} .*{bad}"):
        read("\n".join(rows))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (joined([*CODES[:30, 0], "oops", *CODES[31:, 0]]), 'Line 1 .*"oops" in column 31'),
        (lines("{a},{b}", VOLTS) + "5.1,6.2\n", "61 values where 60"),
        (lines("{a},{b}", VOLTS).replace("\n", ",7\n", 1), "Line 1 .* column 3"),
        (lines("{a} mV", VOLTS).replace("mV", "V", 1), "Line 1 .* one unit"),
        (lines("{t:.3f},{a} mV", VOLTS).replace("mV", "V", 1), "Line 1 .* one unit"),
        ("index,y\n" + lines("{i},"), "no numbers but an index"),
        ("".join(f"{7 * i % M},{v}\n" for i, v in enumerate(VOLTS[:, 0])), "out of order"),
        (lines("{a:,};x", 3 * CODES).replace(",", "."), "decimals or thousands"),
        (lines("{a}") + "second run\n" + lines("{b}"), 'Line 61 .*"second run"'),
        ("time,y\n" + lines("-{t:.3f},{a}"), "out of order"),
        (lines("{t:.4f} left {a} {b}").replace(".", ","), "one number or two"),
        ("[1.5, 2.5, ..., 3.5]", "in place of values"),
    ],
    ids=range(12),
)
def test_doubtful_tables_are_refused(read, text, cause):
    with pytest.raises(UserError, match=cause):
        read(text)


@pytest.mark.parametrize(
    ("columns", "expected"),
    [("b", [1]), ("C, a", [2, 0]), (3, [0]), ("[4,5]", [1, 2]), (("a", 5), [0, 2]), ("550", [1])],
)
def test_columns_are_picked_by_name_or_number(read, columns, expected):
    header = "name,t,450,550,650\n" if columns == "550" else "name,t,a (mV),b,c\n"
    text = header + lines("p{i},{t:.3f},{a},{b},{c}")
    np.testing.assert_array_equal(read(text, columns=columns), CODES[:, expected])


def test_picking_passes_over_faults_elsewhere_and_lists_what_there_is(read):
    text = "a,b\n" + lines("{a},{b}").replace(f",{CODES[9, 1]}\n", ",oops\n")
    np.testing.assert_array_equal(read(text, columns="a"), CODES[:, :1])
    with pytest.raises(UserError, match=r"no column z.*1 a, 2 b"):
        read(text, columns="z")


@pytest.mark.parametrize("order", [np.arange(M), 1 + 2 * np.arange(M), 7 * np.arange(M) % M])
def test_an_order_is_never_taken_for_an_index(read, order):
    indexed = pd.DataFrame({"row": order}).to_csv()
    for text in (joined(order), joined(order, "\n"), indexed, str(order.reshape(-1, 2).tolist())):
        np.testing.assert_array_equal(read(text, "order", 0).ravel(), order)


def test_a_smooth_image_and_a_cosine_basis_lose_no_line(read):
    ramp = np.add.outer(np.arange(20.0), np.arange(20.0) ** 2) + 0.5
    cosines = np.cos(np.outer(np.arange(20), np.arange(30) + 0.5) * np.pi / 30)
    for table, role, length in [(ramp, "y", 0), (ramp, "psf", 0), (cosines, "A", 30)]:
        text = "\n".join(joined(row) for row in table.tolist())
        np.testing.assert_array_equal(read(text, role, length), table)


@pytest.mark.parametrize("place", [0, 5, 12])
def test_a_matrix_sheds_a_time_column_and_a_total(read, place):
    table = pd.DataFrame(A, [f"p{i}" for i in range(9)])
    table.insert(place, "when", TIMES[:9])
    table.loc["Total"] = table.sum()
    np.testing.assert_array_equal(read(table.to_csv(header=False), "A", 12), A)


def test_a_long_file_is_read_piece_by_piece(read, monkeypatch):
    monkeypatch.setattr(text_files, "PIECE", 300)
    rows = lines("p{i};{a};{b}", VOLTS).replace(".", ",").splitlines()
    rows[40:40] = ["", "# paused"]
    np.testing.assert_array_equal(read("\n".join(rows)), VOLTS[:, :2])
    with pytest.raises(UserError, match=r"Line 62 .*decimal mark"):
        read("\n".join([*rows[:-1], "p;1.5;2"]))


def test_workbooks(tmp_path):
    book, file = openpyxl.Workbook(), tmp_path / "y.xlsx"
    book.active.append(["Notes", 5])
    sheet = book.create_sheet("Monday")
    sheet.append([None, "when", "counts", "typed"])
    for index, (a, b, _) in enumerate(VOLTS.tolist()):
        sheet.append([None, datetime.datetime(2026, 1, 1, 9, index), a, str(b).replace(".", ",")])
    book.save(file)
    np.testing.assert_array_equal(read_array(file, "y", length=M), VOLTS[:, :2])
    book.copy_worksheet(sheet)["C9"] = "#DIV/0!"
    book.save(file)
    with pytest.raises(UserError, match=r"Monday, Monday Copy \(60x2 each\).*y_key"):
        read_array(file, "y")
    gaps = np.isnan(read_array(file, "y", "monday copy", length=M))
    assert np.argwhere(gaps).tolist() == [[7, 0]]
    with pytest.raises(UserError, match=r"Row 9 .* column 3"):
        read_array(file, "A", "monday copy", length=2)
    sheet["XFD1048576"] = 1
    book.save(file)
    with pytest.raises(UserError, match="over the limit"):
        read_array(file, "y")


@pytest.mark.parametrize("form", ["({:.2f})", "{:.2f}-"])
@pytest.mark.parametrize(("role", "width"), [("link", 2), ("angles", 1), ("y", 1)])
def test_an_accountant_s_negative_number_is_no_heading(read, form, role, width):
    cells = (form.format(-z) if z < 0 else f"{z:.2f}" for z in np.linspace(-2, 3, 21))
    text = "".join(joined([cell] * width) + "\n" for cell in cells)
    with pytest.raises(UserError, match=r"Line 1 .* with a minus sign before it"):
        read(text, role, 0)


ORDER, KERNEL = 7 * np.arange(M) % M, VOLTS[:15].reshape(-1)[:25].reshape(5, 5)


@pytest.mark.parametrize(
    ("role", "text", "words"),
    [
        ("order", "," + joined(ORDER[1:]), "the empty column 1"),
        ("order", 'row\n""\n' + joined(ORDER[1:], "\n"), "the empty line 2"),
        ("order", joined([*ORDER[:9], "", *ORDER[10:]], "\n"), "the empty line 10"),
        ("order", "n,row\n" + lines("{i},"), "only numbers the rows"),
        ("psf", "".join(joined(row[:4]) + ",\n" for row in KERNEL), "the empty column 5"),
        ("psf", "".join("," + joined(row[1:]) + "\n" for row in KERNEL), "the empty column 1"),
        ("psf", joined([",,,,", *map(joined, KERNEL[1:])], "\n"), "the empty line 1"),
        ("psf", joined([*map(joined, KERNEL[:4]), ",,,,"], "\n"), "the empty line 5"),
    ],
)
def test_an_empty_edge_is_not_dropped_where_no_length_shows_it(read, role, text, words):
    with pytest.raises(UserError, match=words):
        read(text, role, 0)


def test_a_closing_delimiter_is_no_lost_value(read):
    square = "".join(joined(row) + ",\n" for row in KERNEL)
    np.testing.assert_array_equal(read(square, "psf", 0), KERNEL)
    for text in (joined(ORDER) + ",", joined(ORDER, ",\n") + ",\n\n"):
        np.testing.assert_array_equal(read(text, "order", 0).ravel(), ORDER)
