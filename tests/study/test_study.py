import json
import re
import shutil
import subprocess
from functools import cache

import pandas as pd
import pytest
import scipy.stats
import torch

from simdm_exp.commands.tables import main as make_tables
from simdm_exp.errors import UserError
from simdm_exp.experiment.configure import compose
from simdm_exp.methods.ours.sensor.learning import SensorLearner
from simdm_exp.priors import compact
from simdm_exp.priors.compact_net import CompactNet
from simdm_exp.report.text import latex_text, markdown_text
from simdm_exp.study import collect, theory
from simdm_exp.study.frame import PUBLISHED
from simdm_exp.study.presets import load_table, table_names
from tests.support import ROOT


def test_every_preset_runs_in_miniature(study, tmp_path, monkeypatch):
    # The Wiener estimate alone is prior enough here, and much quicker.
    monkeypatch.setattr(CompactNet, "forward", lambda _, features, __: 0 * features[:, :3])
    monkeypatch.setattr(compact, "load_weights", cache(compact.load_weights))
    # The search for a sensor has its own tests.
    monkeypatch.setattr(SensorLearner, "with_faults", SensorLearner.without_faults)
    names = [name for name in table_names() if name != "equal_cost"]  # the same methods, 96 times
    study("experiment=" + ",".join(names), "tune=false", "seeds=1")
    tables = tmp_path / "results/tables/cpu"
    for name in names:
        assert set(pd.read_csv(tables / f"{name}.csv").status) == {"measured"}
        assert "2 images from the folder" in (tables / f"{name}.md").read_text()
    assert len(list(tables.glob("*.png"))) == 3
    assert (tmp_path / "outputs/grids/cpu/ffhq_cubic-0.png").exists()
    figures = {file.name for file in (tmp_path / "outputs/paper").iterdir()}
    assert figures == {f"figure_{number}.png" for number in range(2, 10)}
    card = pd.read_csv(tmp_path / "results/paper/scorecard.csv")
    assert card.status.tolist() == ["run only with a substitute"] * 75
    assert not list((tmp_path / "results/records").rglob("*.png"))
    if shutil.which("pdflatex"):
        inputs = "".join(rf"\input{{{name}}}\clearpage" for name in names)
        preamble = r"\documentclass{article}\usepackage{booktabs,graphicx}\begin{document}"
        (tables / "all.tex").write_text(preamble + inputs + r"\end{document}")
        subprocess.run(["pdflatex", "-halt-on-error", "all.tex"], cwd=tables, check=True)


def test_the_paper_profile_uses_the_papers_models():
    def model(table, label):
        (job,) = (job for job in load_table(table, "paper", {}).jobs if job.label == label)
        return compose(job.overrides).model.name

    assert model("ffhq_one_bit", "QCS-SGM") == "ncsnpp_ffhq"
    assert model("ffhq_one_bit", "DAPS-L") == "dps_ffhq"
    assert model("imagenet_one_bit", "DAPS-L") == "adm_imagenet_uncond"
    assert model("imagenet_one_bit", "SIM-DMIS") == "adm_imagenet"


def test_every_published_row_has_its_place_and_tables_share_runs():
    tables = [load_table(name, "paper", {}) for name in table_names()]
    places = {
        (t.name, b.published_as, job.published_as)
        for t in tables
        for b in t.blocks
        for job in b.jobs
    }
    published = pd.read_csv(PUBLISHED, dtype=str, keep_default_na=False)
    assert published.table.nunique() == 13
    assert set(zip(published.table, published.m, published.row, strict=True)) <= places
    keys = {table.name: {job.key for job in table.jobs} for table in tables}
    assert keys["inference_time"] <= keys["ffhq_one_bit"]
    assert len(keys["sim_dms_ablation"]) == 29


def test_cells_are_measured_published_or_say_that_they_are_not_run(study, tmp_path, monkeypatch):
    study("experiment=cifar10_cubic", "methods=sim_amp,sim_dmis")
    files = sorted((tmp_path / "results/tables/cpu").iterdir())
    table, markdown = pd.read_csv(files[0]), files[1].read_text()
    assert list(table.psnr.isna()) == [True, True, False, True, False] * 2
    assert list(table.published_psnr.fillna(0)) == [13.68, 0, 15.80, 0, 0, 14.61, 0, 16.97, 0, 0]
    command = "make tables PROFILE=cpu EXPERIMENT=cifar10_cubic dataset.size=32 dataset.limit=2"
    assert table.status[0] == f"not run: {command}"
    assert f"**{table.psnr[:5].max():.2f}**" in markdown
    assert f"<ins>{table.psnr[:5].min():.2f}</ins>" in markdown

    before = [file.read_bytes() for file in files]
    monkeypatch.setattr(collect, "run", None)
    study("experiment=cifar10_cubic", "methods=sim_amp")
    study("experiment=cifar10_cubic", "run=false")
    assert before == [file.read_bytes() for file in files]

    record = next(tmp_path.glob("results/records/cpu/*sim_amp*/summary.json"))
    record.write_text(json.dumps(json.loads(record.read_text()) | {"diverged": ["chelsea"]}))
    study("experiment=cifar10_cubic", "run=false")
    assert "(1 of 2 diverged)" in files[1].read_text()


def test_paired_differences_match_scipys_paired_test(study, tmp_path):
    study("experiment=ffhq_cubic", "methods=sim_amp,sim_dmis", "dataset.limit=4")
    amp, dmis = (
        pd.read_csv(next(tmp_path.glob(f"results/records/cpu/*{name}*/metrics.csv"))).psnr
        for name in ("sim_amp", "sim_dmis")
    )
    row = pd.read_csv(tmp_path / "results/tables/cpu/ffhq_cubic_paired.csv").iloc[0]
    assert (row.method, row.images) == ("SIM-AMP (ours)", 4)
    interval = [row.psnr - row.psnr_margin, row.psnr + row.psnr_margin]
    assert interval == pytest.approx(scipy.stats.ttest_rel(amp, dmis).confidence_interval(), 1e-3)


def test_workers_fill_the_same_table(study, tmp_path, caplog):
    study("experiment=cifar10_cubic", "methods=sim_dmis")
    assert "Using the first" not in caplog.text
    study(
        "experiment=cifar10_cubic", "methods=sim_dmis", "workers=2", "results_dir=b", "output_dir=c"
    )
    one, two = (
        pd.read_csv(f"{root}/tables/cpu/cifar10_cubic.csv").psnr.dropna()
        for root in ("results", "b")
    )
    assert len(one) == 2
    assert list(two) == pytest.approx(list(one), abs=1e-3)


def test_a_failing_run_does_not_stop_the_others(study, tmp_path):
    with pytest.raises(UserError, match=r"2 runs failed.*32x32"):
        study("experiment=cifar10_cubic", "dataset.size=16")
    assert len(list(tmp_path.glob("results/records/cpu/*"))) == 8


@pytest.mark.parametrize("profile", ["", "cpu_ddpm"])
def test_offline_the_committed_records_give_the_committed_tables(
    tmp_path, monkeypatch, capsys, caplog, profile
):
    """As bare `make tables` does on a fresh clone."""
    for folder in ("records", "tuned", "theory"):
        shutil.copytree(ROOT / "results" / folder, tmp_path / folder)
    monkeypatch.setattr(collect, "run", None)
    monkeypatch.setattr(theory, "write_theory", None)
    folders = [f"results_dir={tmp_path}", f"output_dir={tmp_path}/outputs", "shipped=false"]
    with caplog.at_level("INFO", "simdm_exp"):
        make_tables(["experiment=all", f"profile={profile}", "data=", *folders])
    for pattern in (f"tables/{profile or 'cpu'}/*.csv", "paper/*"):
        made, committed = (
            {file.name: file.read_bytes() for file in root.glob(pattern)}
            for root in (tmp_path, ROOT / "results")
        )
        assert made == committed
        tables = (text for name, text in committed.items() if name != "scorecard.md")
        assert not any(b"not run" in table for table in tables)
    out, (*notices, count) = capsys.readouterr().out, caplog.messages
    assert len(notices) == (torch.cuda.is_available() and not profile)  # on the choice of profile
    prior = "ddpm_cifar10" if profile else "compact"
    assert f"The profile is {profile or 'cpu'}, and the prior is {prior}." in out
    assert re.match(r"The tables hold (\d+) runs. \1 are stored ones", count)
    assert "afresh" in out
    assert len(out.splitlines()) <= 6


def test_text_stays_text():
    assert latex_text(r"50% a_b & \c~") == r"50\% a\_b \& \textbackslash{}c\textasciitilde{}"
    assert markdown_text("a|b *c* _d_e_\n<f>") == r"a\|b \*c\* \_d_e\_ \<f\>"


def test_the_lemmas_slope():
    assert theory.slopes(theory.back_projection_errors()) == pytest.approx(
        {"1-bit": -0.5, "cubic": -0.5}, abs=0.03
    )


def test_the_theorems_rate_is_the_lower_order():
    """An inversion from mid-way opens with a first-order step, which caps it at order 2."""
    for series, slope in theory.slopes(theory.round_trip_errors()).items():
        assert slope > min(int(series[3]), int(series[-1]), 2) - 0.3
