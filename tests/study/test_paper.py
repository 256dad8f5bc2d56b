"""The paper's tables, figures and scorecard."""

import json
import math
import re
import shlex
import shutil
import subprocess
from dataclasses import replace

import pandas as pd
import pytest
import yaml

from simdm_exp.commands import tables
from simdm_exp.experiment.configure import compose
from simdm_exp.experiment.key import RunKey
from simdm_exp.study import collect
from simdm_exp.study._paper import catalogue, evidence, layout, scorecard
from simdm_exp.study._paper.comparison import compare
from simdm_exp.study.inputs import Inputs
from tests.support import ROOT

PAPER = ROOT / "results/paper"
ONE = ("experiment=cifar10_cubic", "methods=sim_dmis")


@pytest.fixture(scope="module")
def found():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Inputs, "network", lambda *_: None)  # whatever this machine has cached
        return evidence.gather(ROOT / "results", Inputs(), {})


def result(table, row, m=500):
    (only,) = (r for r in catalogue.results() if (r.table.number, r.row, r.m) == (table, row, m))
    return only


def test_the_paper_has_75_results_and_38_on_its_cifar10_network():
    counts = pd.Series([r.table.number for r in catalogue.results()]).value_counts().sort_index()
    assert counts.tolist() == [8, 3, 7, 3, 8, 4, 14, 14, 8, 6]
    card = pd.read_csv(PAPER / "scorecard.csv")
    on_network = card[card.table.between(5, 8) & (card.row != "OneShot")]
    assert on_network.prior.tolist() == ["ddpm_cifar10"] * 38
    assert set(on_network.status) == {"agrees", "differs"}
    assert set(card.drop(on_network.index).status) == {"run only with a substitute"}


def test_the_published_figures_are_the_papers_in_its_order(reference):
    source = re.sub(r"(?m)^%.*", "", reference("paper.tex").read_text())
    printed = re.findall(r"\\midrule(.*?)\\bottomrule", source, re.DOTALL)
    assert len(printed) == 10
    for number, body in enumerate(printed, 1):
        ours = (PAPER / "published.md").read_text().split("## Table ")[number]
        theirs, ours = (re.findall(r"\d+\.\d+", text) for text in (body, ours))
        if number in (7, 8):  # the paper has a line of means, and then one of deviations
            ours = [x for i in range(0, 84, 28) for k in (0, 1) for x in ours[i + k : i + 28 : 2]]
        assert ours == theirs, number


def test_stated_constants_are_compared_at_those_and_on_the_papers_grid(found):
    def setting(*key):
        method = found[result(*key)][0].record.settings["method"]
        return method["c_s"], method["c_s_prime"], method["nfe"], method["solver"].get("start")

    assert setting(5, "SIM-DMIS") == (55, 50, 150, "grid")
    assert setting(7, "C_s=60") == (60, 55, 50, "grid")
    assert setting(8, "NFE=250") == (55, 55, 250, "grid")
    assert setting(5, "SIM-DMIS", 1000)[:2] == ("auto", "auto")


def test_each_command_is_the_run_on_record(found):
    commands = pd.read_csv(PAPER / "scorecard.csv").command
    checked = {}
    for command, (best, *_) in zip(commands, found.values(), strict=True):
        checked.setdefault((best.job.method, best.prior, best.size), (command, best))
    for command, best in checked.values():
        config = compose(shlex.split(command)[2:])
        assert RunKey.of(config).describes(best.record.key), command
        assert config.dataset.limit == best.figures["images"]


def test_the_rule(found):
    target = result(5, "SIM-DMIS")  # published: 16.24 +- 1.65
    best, margin = found[target][0], 1.96 * 1.65 * math.sqrt(1 / 20 + 1 / 100)

    def status(psnr, **changes):
        summary = best.record.summary | {"psnr": {"mean": psnr, "std": 1}} | changes
        return scorecard.status(target, replace(best, record=replace(best.record, summary=summary)))

    for side in (-1, 1):
        assert status(16.24 + side * (margin - 0.001)) == "agrees"
        assert status(16.24 + side * (margin + 0.001)) == "differs"
    assert status(16.24, diverged=["one"]) == "differs"
    assert scorecard.status(target, replace(best, in_papers_setting=False)).endswith("substitute")
    assert scorecard.status(target, None) == "not run"


def test_a_time_is_graded_only_on_the_papers_gpu(found):
    target = result(10, "SIM-DMS", 24576)  # published: 1.96 s
    best = replace(found[target][0], in_papers_setting=True)

    def status(seconds, machine):
        summary = best.record.summary | {"seconds": seconds, "count": 1, "hardware": [machine]}
        return scorecard.status(target, replace(best, record=replace(best.record, summary=summary)))

    assert [status(s, "NVIDIA GeForce RTX 4090") for s in (2.4, 2.5)] == ["agrees", "differs"]
    assert status(1.96, "Tesla V100") == "run only with a substitute"


def test_a_table_scores_all_its_rows_on_the_same_images(found):
    rows = {r: items for r, items in found.items() if (r.table.number, r.m) == (5, 500)}
    comparison, sim = compare(rows), result(5, "SIM-DMIS")
    assert (len(comparison.shown), len(comparison.images)) == (4, 6)
    scores = pd.read_csv(found[sim][0].folder / "metrics.csv").psnr
    assert (len(scores), comparison.figures(sim)["psnr"]) == (20, pytest.approx(scores[:6].mean()))


@pytest.mark.parametrize(
    ("change", "faithful"),
    [
        ("seed=0", True),
        ("measurement.sigma=0.5", False),
        ("method.inversion_share=0.5", False),
        ("model.pixel_rms=0.6", False),
    ],
)
def test_another_experiment_is_not_graded_as_the_papers(found, tmp_path, change, faithful):
    target = result(6, "SIM-DMIS")
    folder = shutil.copytree(found[target][0].folder, tmp_path / "records/paper/record")
    settings = yaml.safe_load((folder / "config.yaml").read_text())
    key, value = change.split("=")
    group, _, name = key.rpartition(".")
    settings.get(group, settings)[name] = json.loads(value)
    (folder / "config.yaml").write_text(yaml.safe_dump(settings))
    best, *_ = evidence.gather(tmp_path, Inputs(), {"paper": {key: value}})[target]
    assert best.in_papers_setting == faithful


def test_what_was_not_run_says_so_and_gives_the_papers_command(study, tmp_path):
    study(*ONE)
    card = pd.read_csv(tmp_path / "results/paper/scorecard.csv")
    assert card.status.value_counts().to_dict() == {"not run": 73, "run only with a substitute": 2}
    assert "method=qcs_sgm model=ncsnpp_ffhq" in card.command[0]
    table = (tmp_path / "results/paper/table_6.md").read_text()
    assert re.search(r"OneShot +\| not run", table)
    assert "2 images at 32x32, with the prior compact" in table
    assert "not the paper's setting" in table


def test_a_figure_is_drawn_again_from_the_images_once_the_estimates_are_gone(
    study, tmp_path, capsys, monkeypatch
):
    study(*ONE)
    figure = tmp_path / "outputs/paper/figure_7.png"
    first = figure.read_bytes()
    shutil.rmtree(tmp_path / "outputs")
    monkeypatch.setattr(collect, "run", None)
    for without in ("data=", "run=false", "figures=false"):
        study(*ONE, without)
        assert not figure.exists()
        assert "Figure 7 is not drawn" in capsys.readouterr().out
    study(*ONE)
    assert figure.read_bytes() == first


def test_a_gpu_without_any_of_the_papers_networks_gets_the_shipped_profile(monkeypatch, hub):
    monkeypatch.setattr(tables, "_default_profile", lambda: "paper")
    assert tables._usable_profile() == "cpu"
    hub.files["/deepinv/diffunet/resolve/main/diffusion_ffhq_10m.pt"] = b"weights"
    assert tables._usable_profile() == "paper"


def test_symbols_are_mathematics_and_all_else_stays_text():
    text = layout.latex_prose("C_s'=50 at 32x32, m=500, 50% of my_prior $x$ (↑)")
    assert text == r"$C_s'=50$ at 32$\times$32, $m=500$, 50\% of my\_prior \$x\$ ($\uparrow$)"


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")
@pytest.mark.parametrize("columns", ["onecolumn", "twocolumn"])
def test_the_tables_fit_an_article(tmp_path, columns):
    body = "".join((PAPER / f"table_{number}.tex").read_text() for number in range(1, 11))
    preamble = rf"\documentclass[{columns}]{{article}}\usepackage{{booktabs,graphicx}}"
    (tmp_path / "a.tex").write_text(preamble + r"\begin{document}" + body + r"\end{document}")
    log = subprocess.check_output(["pdflatex", "-halt-on-error", "a.tex"], cwd=tmp_path, text=True)
    assert "Overfull" not in log
