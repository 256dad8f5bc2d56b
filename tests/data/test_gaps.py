"""Tables with missing readings, indices, settings and segments."""

import io

import numpy as np
import openpyxl
import pandas as pd
import pytest

from simdm_exp.data.arrays import read_array
from simdm_exp.errors import UserError

M = 40
RANDOM = np.random.default_rng(0)
Y = RANDOM.normal(5, 1, (M, 2)).round(4)
CODES = RANDOM.integers(100, 1000, M)


def without(values, *places):
    values = np.array(values, float)
    for place in places:
        values[place] = np.nan
    return values


def lines(form, table=Y):
    rows = (form.format(i=i, t=i / 8, a=a, b=b) for i, (a, b) in enumerate(table.tolist()))
    return "\n".join(rows).replace("nan", "") + "\n"


@pytest.fixture
def read(tmp_path):
    def call(text, role="y", length=M, name="y.csv", **options):
        (tmp_path / name).write_text(text, encoding="utf-8")
        return read_array(tmp_path / name, role, length=length, **options)

    return call


@pytest.mark.parametrize("row", [0, 1, 20, M - 1])
@pytest.mark.parametrize("mark", ["n/a", "inf", "#DIV/0!", "#NV", '""'])
@pytest.mark.parametrize("form", ["{a}", "{i},{a}", "p{i};{a}"])
@pytest.mark.parametrize("length", [M, 0])
def test_a_marked_reading_keeps_its_place(read, form, mark, row, length):
    rows = lines(form).splitlines()
    rows[row] = form.format(i=row, a=mark)
    table = read("\n".join(rows), length=length)
    np.testing.assert_array_equal(np.where(np.isinf(table), np.nan, table), without(Y[:, :1], row))


@pytest.mark.parametrize("form", ["{a}", "{a},{b}"])
def test_the_length_tells_an_empty_line_from_a_spacer(read, form):
    width, rows = form.count("{"), lines(form, without(Y, 7)).splitlines()
    np.testing.assert_array_equal(read("\n".join(rows)), without(Y, 7)[:, :width])
    np.testing.assert_array_equal(
        read("\n".join(rows), length=M - 1), np.delete(Y, 7, 0)[:, :width]
    )
    with pytest.raises(UserError, match=r"empty line 8 passed over or .* as missing"):
        read("\n".join(rows), length=0)


def test_an_index_shows_that_an_empty_line_is_a_spacer(read):
    text = lines("{i},{a}").replace("\n7,", "\n,\n7,")
    np.testing.assert_array_equal(read(text, length=0), Y[:, :1])


@pytest.mark.parametrize("place", [0, 9])
def test_an_empty_cell_in_a_row_of_readings(read, place):
    text = ",".join(map(str, without(Y[:, 0], place))).replace("nan", "")
    np.testing.assert_array_equal(read(text), [without(Y[:, 0], place)])


def test_a_short_line_and_a_gap_in_a_matrix_are_still_faults(read):
    with pytest.raises(UserError, match="Line 8 "):
        read(lines("{a} {b}", without(Y, (7, 0))))
    with pytest.raises(UserError, match=r"Line 8 .* a gap"):
        read(lines("{a},{b}", without(Y, (7, 0))), "A", 2)


@pytest.mark.parametrize("cell", ["", "about 0"])
def test_a_first_reading_is_not_dropped_with_its_time(read, cell):
    text = lines("{t},{a}").replace("0.0,", f"{cell},", 1)
    if cell:
        with pytest.raises(UserError, match="Line 1 "):
            read(text, length=0)
    else:
        np.testing.assert_array_equal(read(text, length=0), Y[:, :1])


def test_an_index_that_lost_a_row_is_refused_without_a_length(read):
    text = pd.Series(without(Y[:, 0], 7)).dropna().to_csv()
    with pytest.raises(UserError, match="skips a number after 6"):
        read(text, length=0)
    np.testing.assert_array_equal(read(text, length=M - 1).ravel(), np.delete(Y[:, 0], 7))


def test_an_empty_row_of_a_sheet(tmp_path):
    book = openpyxl.Workbook()
    for value in ["reading", *Y[:7, 0], None, *Y[8:, 0]]:
        book.active.append([value])
    book.save(file := tmp_path / "y.xlsx")
    np.testing.assert_array_equal(read_array(file, "y", length=M), without(Y[:, :1], 7))


@pytest.mark.parametrize("side", [3, 5, 7, 9])
@pytest.mark.parametrize("whole", [False, True])
@pytest.mark.parametrize(("index", "header"), [(1, 1), (1, 0), (0, 1), (0, 0)])
@pytest.mark.parametrize("suffix", ["csv", "xlsx"])
def test_a_small_kernel_loses_pandas_numbering_and_no_more(
    tmp_path, side, whole, index, header, suffix
):
    line = np.minimum(np.arange(1, side + 1), np.arange(side, 0, -1))
    kernel = np.outer(line, line) / (1 if whole else 128)
    save = getattr(pd.DataFrame(kernel), "to_csv" if suffix == "csv" else "to_excel")
    save(file := tmp_path / f"psf.{suffix}", index=bool(index), header=bool(header))
    np.testing.assert_array_equal(read_array(file, "psf"), kernel)


@pytest.mark.parametrize("labels", [[-1, 0, 1], [*"abc"]])
def test_an_empty_corner_marks_any_index(read, labels):
    kernel = RANDOM.random((3, 3))
    text = pd.DataFrame(kernel, [-0.5, 0, 0.5], labels).to_csv()
    np.testing.assert_array_equal(read(text, "psf", 0), kernel)


@pytest.mark.parametrize("length", [M, 0, 2 * M])
def test_an_unevenly_falling_axis(read, length):
    table = np.stack([1800 - np.arange(M) ** 1.3, Y[:, 0]], 1)
    text = "#Wave\t\t#Intensity\n" + lines("{a}\t{b}", table)
    np.testing.assert_array_equal(read(text, length=length), Y[:, :1])


@pytest.mark.parametrize("columns", [None, 5])
def test_settings_beside_the_readings(read, columns):
    settings = ["Record Length,4.0e+01,", "Sample Interval,1.0e-03,", ",,", "Source,CH1,"]
    rows = lines("{t},{a},").splitlines()
    text = "\n".join(f"{(settings + M * [',,'])[i]},{row}" for i, row in enumerate(rows))
    np.testing.assert_array_equal(read(text, length=0, columns=columns), Y[:, :1])


@pytest.mark.parametrize("name", ["null", "NA", "nan"])
@pytest.mark.parametrize(("others", "form"), [("", "{a}"), ("t,", "{t},{a}"), ("id,", "p{i},{a}")])
@pytest.mark.parametrize("length", [M, 0])
def test_a_column_named_like_a_gap(read, name, others, form, length):
    text = f"{others}{name}\n{lines(form)}"
    np.testing.assert_array_equal(read(text, length=length, columns=name), Y[:, :1])
    if others:
        np.testing.assert_array_equal(read(text, length=length, columns=2), Y[:, :1])


@pytest.mark.parametrize(
    ("above", "below"),
    [("", "Average,549.625"), ("", 'Total,"21,985"'), ("Gain,1.250\nn,I\n", "")],
)
def test_no_question_about_a_number_that_is_left_out(read, above, below):
    text = above + "".join(f"{i},{code}\n" for i, code in enumerate(CODES)) + below
    np.testing.assert_array_equal(read(text).ravel(), CODES)


@pytest.mark.parametrize("name", ["I", "T (%)"])
def test_intensity_and_transmission_are_no_axes(read, name):
    text = f"nm,{name}\n" + "".join(f"{400 + 2.5 * i},{code}\n" for i, code in enumerate(CODES))
    np.testing.assert_array_equal(read(text).ravel(), CODES)


def labview(segments, x="One", repeat=True, delimiter="\t", mark="."):
    text = io.StringIO()
    text.write(f"LabVIEW Measurement|\nWriter_Version|2\nDecimal_Separator|{mark}\n")
    text.write(f"X_Columns|{x}\nTime|10:00:00{mark}5\n***End_of_Header***|\n")
    for number, segment in enumerate(segments):
        if repeat or not number:
            names = "|X_Value|".join if x == "Multi" else "|".join
            text.write(f"|\nChannels|{segment.shape[1]}|\nSamples|{len(segment)}|\nX0|0{mark}0|\n")
            text.write("***Start_Special***\nX_Value|7\n***End_Special***\n***End_of_Header***||\n")
            text.write(f"X_Value|{names(['V0', 'V1'][: segment.shape[1]])}|Comment\n")
        for index, row in enumerate(segment.tolist()):
            time = "" if x == "No" else f"{index / 1000:f}"
            cells = (f"|{time}|" if x == "Multi" else "|").join(map(str, row))
            text.write(f"{time}|{cells}".replace(".", mark) + "|a note" * (index == 0) + "\n")
    return text.getvalue().replace("|", delimiter)


@pytest.mark.parametrize("x", ["No", "One", "Multi"])
@pytest.mark.parametrize(("delimiter", "mark"), [("\t", "."), ("\t", ","), (",", ".")])
@pytest.mark.parametrize("name", ["y.lvm", "y.txt"])
def test_labview(read, x, delimiter, mark, name):
    text = labview([without(Y, (3, 1))], x, delimiter=delimiter, mark=mark)
    np.testing.assert_array_equal(read(text, name=name, length=0), without(Y, (3, 1)))
    np.testing.assert_array_equal(read(text, name=name, columns="V0"), Y[:, :1])


@pytest.mark.parametrize("repeat", [False, True])
def test_labview_segments_are_joined_or_are_vectors(read, repeat):
    text = labview([Y[:, :1], Y[:, 1:]], repeat=repeat)
    np.testing.assert_array_equal(read(text), Y)
    np.testing.assert_array_equal(read(text, length=2 * M).ravel(), Y.T.ravel())
    with pytest.raises(UserError, match="segments joined or"):
        read(text, length=0)
    with pytest.raises(UserError, match=r'Line 21 .*"oops"'):
        read(text.replace(str(Y[5, 0]), "oops"))
