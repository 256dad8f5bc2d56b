"""With Hadamard patterns any length is possible, so the readings themselves settle a table."""

import numpy as np
import pandas as pd
import pytest
import scipy.linalg

from benchmarks import sensors
from simdm_exp.errors import UserError
from simdm_exp.recovery.from_patterns import open_patterns
from simdm_exp.recovery.options import Options
from simdm_exp.sensing.instruments.hadamard import sequency_order
from tests.data.test_gaps import labview, without
from tests.support import CPU

X = sensors.grey_pictures(None, 32, 4).reshape(4, -1)
ROWS = {"sequency": sequency_order(32, 32), "natural": np.arange(1024)}
HADAMARD = scipy.linalg.hadamard(1024)


def readings(order, count, pictures=X):
    return (10 * pictures @ HADAMARD[ROWS[order][:count]].T).round()


@pytest.fixture
def read(tmp_path):
    def call(text, order, **options):
        (tmp_path / "y.csv").write_text(text)
        options = Options(patterns="hadamard", order=order, shape=(32, 32), **options)
        return open_patterns(tmp_path / "y.csv", options, CPU).y.numpy()

    return call


def column(values):
    return "\n".join(f"{value:g}" for value in values).replace("nan", "")


@pytest.mark.parametrize("order", ROWS)
@pytest.mark.parametrize("count", [301, 512])
def test_a_heading_of_numbers_is_told_from_a_first_reading(read, caplog, order, count):
    caplog.set_level("INFO", "simdm_exp")
    for y in readings(order, count, X[1:3]):
        np.testing.assert_array_equal(read(pd.Series(y).to_csv(index=False), order), [y])
        assert f"{count} readings fit the patterns better than {count + 1}" in caplog.text
        for name in ("550", "null"):
            np.testing.assert_array_equal(read(f"{name}\n{column(y)}", order), [y])
        y[0] = 0  # as for a picture whose mean is mid-grey
        np.testing.assert_array_equal(read(column(y), order), [y])


def test_a_heading_above_pairs_and_above_two_vectors(read):
    y = readings("sequency", 300)
    both = np.stack([y[2, 0] + y[2], y[2, 0] - y[2]], 1).ravel()
    np.testing.assert_array_equal(
        read(column([0, *both]), "sequency", pairs="alternating"), 2 * y[2:3]
    )
    np.testing.assert_array_equal(
        read(pd.DataFrame(y[:2].T).to_csv(index=False), "sequency"), y[:2]
    )


@pytest.mark.parametrize("order", ROWS)
@pytest.mark.parametrize("row", [0, 40, 200])
def test_an_empty_line_is_a_reading_or_a_spacer(read, order, row):
    y = readings(order, 333)[2]
    np.testing.assert_array_equal(read(f"I\n{column(without(y, row))}", order), [without(y, row)])
    np.testing.assert_array_equal(read(f"I\n{column(np.insert(y, row, np.nan))}", order), [y])


def test_an_empty_line_that_nothing_settles_is_refused(read):
    with pytest.raises(UserError, match=r"empty line 332 .*nothing shows"):
        read(column(without(readings("sequency", 333)[2], 331)), "sequency")


@pytest.mark.parametrize("order", ROWS)
@pytest.mark.parametrize("size", [128, 512])
def test_segments_are_joined_or_are_vectors(read, order, size):
    for y in (readings(order, 2 * size, X[2:3]), readings(order, size, X[1:3])):
        np.testing.assert_array_equal(read(labview(y.reshape(2, size, 1)), order), y)
