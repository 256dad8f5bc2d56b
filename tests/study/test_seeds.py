"""Rows that average several draws of A, and their intervals."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import simdm_exp
from simdm_exp.report._pooling import mean_and_margin

SMALL = ["dataset.size=16", "metrics=basic"]


def margin(grid):
    return mean_and_margin(pd.DataFrame(grid).stack())[1]


def students(values):
    return stats.t.ppf(0.975, len(values) - 1) * stats.sem(values)


def test_the_interval_is_students_where_only_images_or_only_seeds_differ():
    values = np.random.default_rng(0).normal(size=6)
    assert margin([values]) == pytest.approx(students(values))
    assert margin([values] * 3) == pytest.approx(students(values))
    assert margin(np.array([values] * 4).T) == pytest.approx(students(values))


@pytest.mark.parametrize("deviations", [(0, 1, 0.3), (1, 1, 0.3), (1, 0.1, 0.1), (0.2, 0, 1)])
def test_the_interval_covers_the_true_mean(deviations):
    """Those of a seed's effect, an image's, and what is left."""
    rng, shapes = np.random.default_rng(0), ((3, 1), (1, 20), (3, 20))
    grids = [sum(map(rng.normal, (0, 0, 0), deviations, shapes)) for _ in range(300)]
    assert np.mean([abs(grid.mean()) <= margin(grid) for grid in grids]) > 0.92


def test_benchmark_pairs_within_each_seed(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    methods = {"A": "one_call", "Again": "one_call", "B": "back_projection"}
    table = simdm_exp.benchmark(methods, SMALL, seeds=3)
    single = [simdm_exp.benchmark(methods, [*SMALL, f"seed={seed}"]) for seed in range(3)]
    assert len({own.psnr["A"] for own in single}) == 3
    for column in ("psnr", "psnr_difference"):
        assert table[column].tolist() == pytest.approx(np.mean([t[column] for t in single], 0))
    assert table.loc["Again", ["psnr_low", "psnr_high", "seeds"]].tolist() == [0, 0, 3]
    assert table.psnr_margin["A"] > 0


@pytest.mark.parametrize(("row", "option"), [("seed: [0, 1, 2]", []), ("", ["seeds=3"])])
def test_a_table_has_one_row_for_a_methods_seeds(own_table, row, option):
    rows = f"[{{label: A, method: one_call, {row}}}, {{label: B, method: back_projection, {row}}}]"
    folder = own_table(f"reference: A\nrows: {rows}", *option)
    table, paired = (pd.read_csv(folder / f"mine{end}.csv") for end in ("", "_paired"))
    assert table[["method", "seeds"]].to_numpy().tolist() == [["A", 3], ["B", 3]]
    assert paired.psnr.tolist() == pytest.approx([table.psnr.diff()[1]], abs=1e-3)
    assert f"± {table.psnr_margin[0]:.2f}" in (folder / "mine.md").read_text("utf-8")


def test_a_sweep_has_one_row_for_a_jobs_seeds(command, tmp_path):
    sweep = ["-m", *SMALL, "method=one_call,back_projection", "seeds=2", "hydra.sweep.dir=s"]
    status, out, err = command(*sweep)
    assert status == 0, err
    summary = pd.read_csv(tmp_path / "s/summary.csv")
    expected = simdm_exp.benchmark({"A": "one_call", "B": "back_projection"}, SMALL, seeds=2)
    for column in ("psnr", "psnr_margin"):
        assert summary[column].tolist() == pytest.approx(expected[column].tolist())
    assert "with method=one_call." in out
