"""`simdm tune`, the validation images, and tuned settings in tables and benchmarks."""

import math
import shutil
from pathlib import Path

import pandas as pd
import pytest
import yaml

import simdm_exp
from simdm_exp.components import choices
from simdm_exp.data.folders import DEMO
from simdm_exp.errors import UserError
from simdm_exp.experiment.configure import compose
from simdm_exp.experiment.setup import load_samples
from simdm_exp.study._search_space import Range, present_value, propose, ranges_of
from simdm_exp.study._trials import read_tuned

SMALL = ["dataset.size=16", "metrics=basic"]
MINE = """
def scaled(problem, prior, gain=0.02):
    b = problem.operator.adjoint(problem.y)
    return gain * b / b.std(1, keepdim=True)

scaled.search_ranges = {"gain": [0.01, 2.0]}
"""
ROWS = "rows: [{label: Mine, method: mine.py:scaled}, {label: Plain, method: back_projection}]"


@pytest.fixture(autouse=True)
def _mine(tmp_path):
    (tmp_path / "mine.py").write_text(MINE)


@pytest.fixture
def tune(command):
    return lambda *words: command("tune", "method=mine.py:scaled", *SMALL, *words)


def test_the_search_finds_the_top_of_a_smooth_hill():
    ranges, past = {"step": Range(0.001, 10)}, []
    for _ in range(9):
        point = propose(ranges, past)
        past.append((point, -(math.log(point["step"] / 0.4) ** 2)))
    assert max(past, key=lambda trial: trial[1])[0]["step"] == pytest.approx(0.4, rel=0.15)


def test_every_method_with_a_setting_declares_ranges_that_hold_its_defaults():
    methods = {name: compose([f"method={name}"]).method for name in choices("method")}
    assert {name for name in methods if not ranges_of(methods[name])} == {
        "back_projection",
        "one_call",
    }
    for method in methods.values():
        for name, within in ranges_of(method).items():
            assert within.holds(value := present_value(method, name)) or value == "auto", name


def test_it_names_the_winner_keeps_every_trial_and_resumes(tune):
    status, out, err = tune("trials=3", "output_dir=parts")
    assert status == 0, err
    assert "3 trials are already done" in "".join(tune("trials=6", "output_dir=parts")[1:])
    _, out, err = tune("trials=6", "output_dir=whole")
    parts, whole = (pd.read_csv(f"{name}/trials.csv") for name in ("parts", "whole"))
    pd.testing.assert_frame_equal(parts.drop(columns="seconds"), whole.drop(columns="seconds"))
    assert (len(whole), whole["method.gain"][0]) == (6, 0.02)
    best = whole["method.gain"][whole.psnr.idxmax()]
    assert yaml.safe_load(Path("whole/tuned.yaml").read_text()) == {"method": {"gain": best}}
    assert f"is method.gain={best}," in out + err
    assert "edge" not in out + err


def test_a_winner_at_the_edge_is_warned_of(tune):
    _, out, err = tune("trials=2", "method._search_.gain=[0.001,0.02]")
    assert "method.gain=0.02, at the edge of the range from 0.001 to 0.02" in out + err


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("trials=0", "whole number"),
        ("method.gain=1", "Nothing is left to tune"),
        ("method._search_.gain=[2,1]", "low below"),
        ("method=one_call", "declares no search ranges"),
        ("method=diffpir method._search_.zeta=[0,2]", "range of method.zeta is not valid"),
        ("dataset.split=test", "validation split"),
        (f"dataset.validation_root={DEMO}", "holds 4 of the reported images"),
    ],
)
def test_mistakes_are_named_before_any_trial(tune, words, cause):
    status, *_ = result = tune(*words.split(" ", 1) if "=diffpir" in words else [words])
    assert cause in "".join(map(str, result))
    assert status
    assert not list(Path().rglob("trials.csv"))


def test_another_search_does_not_overwrite_a_folder(tune):
    tune("trials=2", "output_dir=out")
    before = Path("out/trials.csv").read_bytes()
    assert "Choose another output_dir" in str(tune("output_dir=out", "measurement=cubic"))
    assert Path("out/trials.csv").read_bytes() == before


def test_validation_images_are_none_of_the_reported_ones(tmp_path):
    shutil.copytree(DEMO, tmp_path / "own")

    def files(*words):
        return {image.sha256 for image in load_samples(compose(list(words)).dataset)}

    own = ["dataset=folder", f"dataset.root={tmp_path}/own"]
    for words in ([], [*own, "dataset.limit=3"]):
        reported, validation = files(*words), files(*words, "dataset.split=validation")
        assert validation
        assert not reported & validation
    with pytest.raises(UserError, match="none is left for validation"):
        files(*own, "dataset.split=validation")


def test_a_table_tunes_first_and_then_takes_the_stored_search(own_table, monkeypatch):
    plain = pd.read_csv(own_table(ROWS) / "mine.csv").psnr
    folder = own_table(ROWS, "tune=true", "trials=3")
    tuned, text = pd.read_csv(folder / "mine.csv").psnr, (folder / "mine.md").read_text("utf-8")
    assert (tuned[0] > plain[0] + 0.1, tuned[1]) == (True, plain[1])
    assert "3 trials each, on 4 validation images" in text
    assert "not tuned: Plain." in text

    (file,) = Path("results/tuned/cpu").glob("*/tuned.yaml")
    for words in ([f"Mine.tuned={file}"], [f"scaled.gain={read_tuned(str(file))['method.gain']}"]):
        assert pd.read_csv(own_table(ROWS, *words) / "mine.csv").psnr.tolist() == tuned.tolist()
    own_table(ROWS, "tune=true", "trials=3", "run=false")
    assert (folder / "mine.md").read_text("utf-8") == text


def test_one_rows_setting_leaves_the_others_alone(own_table, caplog):
    rows = (
        "rows: [{label: N, method: dps_n, method.nfe: 3}, {label: L, method: dps_l, method.nfe: 3}]"
    )
    before = pd.read_csv(own_table(rows) / "mine.csv").psnr
    after = pd.read_csv(own_table(rows, "dps_l.step=2") / "mine.csv").psnr
    assert (before == after).tolist() == [True, False]
    own_table(rows, "method.step=2")
    assert "For one of them alone, write dps_l.step" in caplog.text
    for word, cause in (("dps_l.stpe=2", "no setting method.stpe"), ("dps_x.step=2", "nor a row")):
        with pytest.raises(UserError, match=cause):
            own_table(rows, word)


def test_benchmark_tunes_what_is_not_given(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    exec(MINE, names)
    methods = {"Fixed": {"name": names["scaled"], "gain": 0.02}, "Tuned": names["scaled"]}
    table = simdm_exp.benchmark(methods, SMALL, trials=3)
    assert table.tuned.tolist() == ["", "method.gain=0.141"]
    assert table.psnr_difference["Tuned"] > 0.1


@pytest.mark.parametrize("start", [b"", b"\xef\xbb\xbf"])
def test_a_tuned_file_is_read_however_it_was_saved(tmp_path, start):
    (tmp_path / "tuned.yaml").write_bytes(start + b"method:\r\n  solver: {step: 1e-3}\r\n")
    assert read_tuned(str(tmp_path)) == {"method.solver.step": 0.001}
