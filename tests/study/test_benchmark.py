"""Someone else's method, operator, link, noise and prior, through `benchmark` and the tables."""

import json
import logging
from functools import partial
from pathlib import Path

import hydra
import numpy as np
import pandas as pd
import pytest
import torch
from hydra.core.global_hydra import GlobalHydra
from scipy import stats

import simdm_exp
from simdm_exp import Method, Operator, PoissonNoise, UserError
from simdm_exp.methods.ours.sim_amp import SimAmp
from simdm_exp.priors.gain import SHIPPED_RULE, V1_RULE, rule_of_generation
from simdm_exp.sensing.gaussian import GaussianOperator
from tests.support import CPU, GaussianPrior


@pytest.fixture
def bench(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def call(methods, *overrides, **options):
        small = ["dataset.size=16", "metrics=basic", *overrides]
        return simdm_exp.benchmark(methods, small, **options)

    return call


def back_project(problem, prior, gain=0.5):
    b = problem.operator.adjoint(problem.y)
    return gain * b / b.std(1, keepdim=True)


def summary(table, label):
    return json.loads(Path(table.loc[label, "folder"], "summary.json").read_text())


def test_methods_get_the_same_y_and_are_compared_in_pairs(bench):
    seen = []

    def spy(problem, prior):
        seen.append(problem.y)
        return back_project(problem, prior).cpu().numpy()

    class Spy(Method):
        def title(self, link=None):
            return "Spy"

        def __call__(self, problem, prior):
            seen.append(problem.y)
            return back_project(problem, prior, 0.2)

    methods = {"function": spy, "class": Spy, "ours": {"name": "sim_amp", "nfe": 5}}
    table = bench(methods | {"object": SimAmp(nfe=5)}, reference="class")
    assert torch.equal(*seen)
    assert table.loc["ours", "psnr"] == table.loc["object", "psnr"]
    assert list(table["nfe"]) == [0, 0, 5, 5]
    mine, other = (pd.read_csv(f"{f}/metrics.csv")["psnr"] for f in table["folder"][:2])
    interval = stats.ttest_rel(mine, other).confidence_interval()
    assert list(table.loc["function", ["psnr_low", "psnr_high"]]) == pytest.approx(list(interval))
    assert table.loc["function", "psnr"] == pytest.approx(mine.mean())

    again = bench(methods, reference="class")
    assert len(seen) == 2
    pd.testing.assert_frame_equal(again, table.drop("object"))


def test_a_changed_closure_partial_or_file_is_run_again(bench):
    def closure(gain):
        return lambda problem, prior: back_project(problem, prior, gain)

    def from_file(problem, prior, path):
        return back_project(problem, prior, float(np.load(path)))

    np.save("a.npy", 0.1)
    methods = {"a": closure(0.1), "b": closure(0.3), "file": partial(from_file, path="a.npy")}
    first = bench(methods)["psnr"]
    np.save("a.npy", 0.3)
    assert first["a"] == first["file"] != first["b"] == bench(methods)["psnr"]["file"]


def test_labels_stay_text_in_latex(bench):
    table = bench({r"[1] 50% a_b & \input{x}": back_project, "B": "back_projection"}, latex="t.tex")
    text = Path("t.tex").read_text()
    assert text == simdm_exp.to_latex(table)
    assert text.count(r"[1] 50\% a\_b \& \textbackslash{}input\{x\}") == 2
    assert "\n{}[1]" in text
    assert rf"\textbf{{{table['psnr'].max():.2f}}}" in text
    assert rf"${table.loc['B', 'psnr_difference']:+.2f}$ & \,$\pm$" in text


@pytest.mark.parametrize(
    ("methods", "overrides", "message"),
    [
        ({"a": lambda problem, prior: problem.y}, [], r"must return images of shape \(4, 3, 16"),
        ({"a": lambda problem, prior: None}, [], "returned NoneType"),
        ({"a": lambda y: y}, [], "not a method"),
        ({"a": back_project, "b": "sim_ampp"}, [], "Did you mean sim_amp"),
        ({"a": {"name": "sim_amp", "nfee": 3}}, [], "no setting method.nfee"),
        ({"a": back_project}, ["method.nfe=3"], "has a setting method.nfe"),
    ],
)
def test_mistakes_are_named_and_record_nothing(bench, methods, overrides, message):
    with pytest.raises(UserError, match=message):
        bench(methods, *overrides)
    assert not list(Path().rglob("parts"))


def test_the_callers_hydra_is_left_alone(bench, tmp_path):
    with hydra.initialize_config_dir(str(tmp_path), version_base="1.3"):
        theirs = GlobalHydra.instance().hydra
        bench({"a": back_project})
        assert GlobalHydra.instance().hydra is theirs


class Mask(Operator):
    def _forward(self, x):
        return self.n**0.5 * x[:, :: self.n // self.m]

    def _adjoint(self, g):
        return self.n**0.5 * torch.nn.functional.pad(g[..., None], (0, self.n // self.m - 1))


class Gaussian(Operator):
    def __init__(self, m, n, seed):
        super().__init__(m, n)
        self.matrix = GaussianOperator(m, n, seed, CPU).rows(0, m)

    def _forward(self, x):
        return x @ self.matrix.T

    def _adjoint(self, g):
        return g @ self.matrix


def test_a_new_operator_is_tested_for_being_iid(bench):
    methods = {"amp": {"name": "sim_amp", "nfe": 7}}
    usual, own = (bench(methods, operator=kind).loc["amp", "psnr"] for kind in (None, Gaussian))
    assert own == pytest.approx(usual, abs=1e-3)
    with pytest.raises(UserError, match=r"needs an A with i\.i\.d\..*It was tested"):
        bench(methods, operator=Mask)
    assert bench({"tv": "tv"}, "measurement=linear", operator=Mask(384, 768))["psnr"].item() > 12


def test_a_wrong_transpose_is_refused(bench):
    class Wrong(Gaussian):
        def _adjoint(self, g):
            return g @ self.matrix.flip(1)

    with pytest.raises(UserError, match="adjoint"):
        bench({"a": back_project}, operator=Wrong)


def test_a_link_and_its_noise_reach_y_and_the_record(bench, caplog):
    seen = []

    def spy(problem, prior):
        seen.append(problem.y)
        return back_project(problem, prior)

    methods = {"spy": spy, "told": {"name": "dps_n", "nfe": 2}}
    with caplog.at_level(logging.WARNING):
        table = bench(methods, link=torch.sigmoid, noise=PoissonNoise(photons=8))
    assert torch.equal(8 * seen[0], (8 * seen[0]).round())
    assert float(seen[0].mean()) == pytest.approx(0.5, abs=0.05)
    assert "this noise is not Gaussian" in caplog.text
    assert set(summary(table, "spy")["outside"]) == {"method", "measurement", "noise"}


def test_noise_is_a_group_and_names_another_run(quick_run):
    plain, counted = (
        quick_run("measurement=tanh"),
        quick_run("measurement=tanh", "noise=poisson", "noise.background=1"),
    )
    assert counted.folder.name[-10:] != plain.folder.name[-10:]
    assert "noise:" not in (plain.folder / "config.yaml").read_text()
    assert counted.summary["psnr"] != plain.summary["psnr"]
    with pytest.raises(UserError, match=r"noise\.background"):
        quick_run("measurement=tanh", "noise=poisson")


def test_any_denoiser_is_a_prior(bench):
    def shrink(x, sigma):
        return x * 0.09 / (0.09 + sigma**2)

    method = {"amp": {"name": "sim_amp", "nfe": 7, "relay": False}}
    plain, exact = (bench(method, prior=prior) for prior in (shrink, GaussianPrior(0.3)))
    assert plain["psnr"].item() == pytest.approx(exact["psnr"].item(), abs=0.1)
    assert summary(plain, "amp")["prior"]["name"] == "shrink"
    rule = rule_of_generation(simdm_exp.as_prior(shrink).generation)
    assert rule == rule_of_generation(GaussianPrior().generation) == SHIPPED_RULE != V1_RULE


def test_a_methods_own_prior_goes_by_its_own_name(bench):
    class Own(SimAmp):
        def own_prior(self):
            return GaussianPrior()

    assert summary(bench({"own": Own(nfe=3)}), "own")["prior"]["name"] == "gaussian"


MINE = """
from pathlib import Path

def scaled(problem, prior, path="gain.txt"):
    b = problem.operator.adjoint(problem.y)
    return float(Path(path).read_text()) * b / b.std(1, keepdim=True)
"""
PRESET = """
title: Two gains
settings: {dataset: cifar10, measurement: one_bit, measurement.m: 500}
reference: A
rows:
  - {label: A, method: mine, method.path: a.txt}
  - {label: B, method: mine, method.path: b.txt}
"""


def test_a_single_run_is_not_handed_another_files_result(command):
    Path("conf/method").mkdir(parents=True)
    Path("conf/method/mine.yaml").write_text("_target_: mine.py:scaled\npath: null\n")
    Path("mine.py").write_text(MINE)
    for name, gain in (("a", "0.1"), ("b", "0.3")):
        Path(name).write_text(gain)
        small = ["dataset.size=16", "metrics=basic"]
        status, _, err = command(
            *small, "--config-dir", "conf", "method=mine", f"method.path={name}"
        )
        assert status == 0, err
    assert len({file.read_text() for file in Path("outputs").glob("*/metrics.csv")}) == 2


def psnr_of(table):
    frame = pd.read_csv(f"results/tables/cpu/{table}.csv").dropna(subset="psnr")
    return dict(zip(frame["method"], frame["psnr"], strict=True))


def test_an_outside_method_enters_tables(study):
    files = {
        "my conf/experiment/two.yaml": PRESET,
        "my conf/method/mine.yaml": "_target_: my code/mine.py:scaled\npath: null\n",
        "my code/mine.py": MINE,
        "a.txt": "0.1",
        "b.txt": "0.3",
        "gain.txt": "0.3",
    }
    for name, text in files.items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(text)
    command = ["experiment=two", "--config-dir", "my conf", "add=C & D=my code/mine.py:scaled"]
    study(*command)
    first = psnr_of("two")
    assert first["A"] != first["B"] == first["C & D"]
    assert "C & D" in Path("results/tables/cpu/two_paired.csv").read_text()

    Path("b.txt").write_text("0.1")
    study(*command, "run=false")
    assert psnr_of("two").keys() == {"A", "C & D"}
    study(*command)
    assert psnr_of("two") == first | {"B": first["A"]}

    added = ["methods=scaled", "add=my code/mine.py:scaled", "method.path=b.txt"]
    study("experiment=cifar10_cubic", "measurement=one_bit", "measurement.m=500", *added)
    assert psnr_of("cifar10_cubic") == {"scaled": first["A"]}
