"""Tables and figures for a paper, and the shipped records beside a user's own."""

import shutil
import subprocess
from pathlib import Path

import pandas as pd
import pytest

from simdm_exp.commands import tables
from simdm_exp.errors import UserError
from simdm_exp.study import figures
from tests.support import ROOT

LABELLED = r"""
reference: 50% of $x_1$ & more
rows:
  - {label: 50% of $x_1$ & more, method: one_call}
  - {label: 'latex:$\eta$ method', method: back_projection}
"""
ARTICLE = r"""\documentclass[twocolumn]{article}\usepackage{booktabs,graphicx}
\begin{document}%s\end{document}"""


def test_labels_are_text_unless_marked(own_table):
    text = (own_table(LABELLED) / "mine.tex").read_text()
    assert "\n50\\% of \\$x\\_1\\$ \\& more &" in text
    assert "\n$\\eta$ method &" in text
    assert "\\caption{Mine.}\n\\label{tab:mine}" in text


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="LaTeX is not installed")
def test_every_table_fits_a_two_column_article(own_table):
    files = [own_table(LABELLED, "seeds=2") / "mine.tex", *sorted(ROOT.glob("results/**/*.tex"))]
    Path("all.tex").write_text(ARTICLE % "\\clearpage\n".join(f.read_text() for f in files))
    command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "all.tex"]
    log = subprocess.run(command, capture_output=True, text=True, errors="replace")
    assert log.returncode == 0, log.stdout[-2000:]
    assert "Overfull" not in log.stdout
    assert "Float too large" not in log.stdout


def test_any_setting_is_an_axis_with_error_bars(own_table, monkeypatch):
    drawn, save = [], figures.save_figure
    monkeypatch.setattr(
        figures, "save_figure", lambda f, *a, **k: (drawn.append(f), save(f, *a, **k))
    )
    rows = "rows: [{label: 'One, {}', method: one_call, measurement.sigma: [0.1, 0.5, 0.9]}]"
    folder = own_table(f"figure: psnr_against_sigma\n{rows}")
    ((line, _, (bars,)),) = drawn[0].axes[0].containers
    assert line.get_xdata().tolist() == [0.1, 0.5, 0.9]
    assert line.get_ydata() == pytest.approx(pd.read_csv(folder / "mine.csv").psnr, abs=1e-3)
    assert all(high > low for (_, low), (_, high) in bars.get_segments())
    assert (folder / "psnr_against_sigma.pdf").read_bytes().startswith(b"%PDF")
    with pytest.raises(UserError, match="Did you mean sigma"):
        own_table(f"figure: psnr_against_sigam\n{rows}")


def test_another_results_dir_sees_the_shipped_records_and_searches(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    words = ["experiment=cifar10_tuned", "profile=cpu", "run=false"]
    tables.main([*words, "results_dir=mine"])
    name = "tables/cpu/cifar10_tuned.csv"
    assert Path("mine", name).read_bytes() == (ROOT / "results" / name).read_bytes()
    tables.main([*words, "results_dir=fresh", "shipped=false"])
    assert "measured" not in Path("fresh", name).read_text()


def test_published_figures_stand_only_beside_their_own_size():
    for file in ROOT.glob("results/tables/cpu/[fi]*.csv"):
        table = pd.read_csv(file)
        if "published_psnr" in table:
            assert table.setting[table.published_psnr.notna()].str.contains("256x256").all(), file
    for number in (1, 2, 3, 4, 9, 10):
        measured, _, published = (
            (ROOT / f"results/paper/table_{number}.md").read_text("utf-8").partition("## Published")
        )
        assert ("|" in published) == ("256x256" in measured.splitlines()[2]), number


def test_ours_is_not_said_in_a_users_table(own_table):
    rows = "rows: [{label: One (ours), method: one_call}]"
    assert "(ours)" not in (own_table(rows, "add=back_projection") / "mine.tex").read_text()


def test_another_range_of_pixels_is_noticed(own_table, caplog):
    Path("mine.py").write_text(
        "def unit(problem, prior):\n"
        "    gain, A = prior.typical_norm(problem.shape), problem.operator\n"
        "    b = gain * A.adjoint(problem.y).view(-1, *problem.shape) / A.m\n"
        "    return (prior(b, problem.full(gain / A.m**0.5)).clamp(-1, 1) + 1) / 2\n"
        "def signed(problem, prior):\n"
        "    return 2 * unit(problem, prior) - 1\n"
        "def whole(problem, prior):\n"
        "    return (255 * unit(problem, prior)).byte()\n"
    )
    for name in ("signed", "unit"):
        own_table(f"rows: [{{label: Mine, method: mine.py:{name}}}]")
        assert ("return 2 * x - 1" in caplog.text) == (name == "unit")
    with pytest.raises(UserError, match="returned integers"):
        own_table("rows: [{label: Mine, method: mine.py:whole}]")
