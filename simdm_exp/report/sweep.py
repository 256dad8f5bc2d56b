"""The summary of a sweep: one line per job, its best settings, and plots."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from simdm_exp.files import write_text
from simdm_exp.report._curves import curves
from simdm_exp.report._pooling import CONFIDENCE, mean_and_margin, pooled_summary, scores_by_seed
from simdm_exp.report.plots import heat_map, save_figure
from simdm_exp.report.summary import headline
from simdm_exp.report.text import csv_text

# These say how a problem is solved. Any other setting makes it another problem.
CHOICES = ("method", "solver", "model", "samples", "precision")
MOST_CURVES = 12


def summarize_sweep(outcomes: Sequence[dict[str, Any]], folder: Path) -> str:
    """Write summary.csv and the plots that apply. Return the table for the terminal."""
    settings = pd.DataFrame([outcome["overrides"] for outcome in outcomes], dtype=str)
    varied = [key for key in settings if settings[key].nunique() > 1]
    results = pd.DataFrame([_result(outcome) for outcome in outcomes])
    table = pd.concat([settings[varied], results[sorted(results, key="status".__eq__)]], axis=1)
    safe = table.map(lambda cell: csv_text(cell) if isinstance(cell, str) else cell)
    write_text(folder / "summary.csv", safe.to_csv(index=False, lineterminator="\n"))
    for stale in (*folder.glob("heatmap.p[nd][gf]"), *folder.glob("psnr_against_*.p[nd][gf]")):
        stale.unlink()  # of an earlier sweep into this folder
    if len(varied) == 2 and "psnr" in table:
        save_figure(heat_map(table, *varied), folder / "heatmap.png", with_pdf=True)
    keys = [key for key in varied if key != "seed"]
    means = _means(table, outcomes, keys)
    _plot(means, keys, folder)
    shown = table.drop(columns="record", errors="ignore")
    text = shown.to_string(index=False, na_rep="-", float_format=lambda value: f"{value:.4g}")
    return "\n".join(["", text, *_winners(means, keys), f"Sweep summary: {folder}"])


def _folders(outcome: dict[str, Any]) -> list[Path]:
    return list(map(Path, outcome.get("folders") or [outcome["folder"]]))


def _result(outcome: dict[str, Any]) -> dict[str, Any]:
    if "error" in outcome:
        return {"status": f"failed: {outcome['error']}"}
    folders = _folders(outcome)
    summary = pooled_summary(folders) or {}
    status = "done" if summary["complete"] else f"{summary['count']} images so far"
    figures = headline(summary)
    if folders[1:] and "psnr" in figures:
        figures = {"psnr": 0, "psnr_margin": summary["psnr"]["margin"]} | figures
    return figures | {"record": folders[0].name, "status": status}


def _means(
    table: pd.DataFrame, outcomes: Sequence[dict[str, Any]], keys: list[str]
) -> pd.DataFrame:
    """Each combination's PSNR over its seeds, if all its jobs finished and nothing diverged."""
    rows = []
    for values, jobs in table.groupby(keys, sort=False) if keys else ():
        if (jobs["status"] == "done").all() and not jobs["diverged"].any():
            folders = dict.fromkeys(f for job in jobs.index for f in _folders(outcomes[job]))
            scores = scores_by_seed(list(folders))
            assert scores is not None
            rows.append([*values, *mean_and_margin(scores["psnr"][~scores.index.duplicated()])])
    return pd.DataFrame(rows, columns=[*keys, "y", "bar"])


def _winners(means: pd.DataFrame, keys: list[str]) -> Iterator[str]:
    chosen = [key for key in keys if key.lstrip("+").partition(".")[0] in CHOICES]
    problem = [key for key in keys if key not in chosen]
    if not chosen or means.empty:
        return
    for _, rivals in means.groupby(problem, sort=False) if problem else [((), means)]:
        best = rivals.iloc[rivals["y"].argmax()]
        where = f" at {_words(best, problem)}" if problem else ""
        yield f"The best PSNR{where} is {best['y']:.2f} dB, with {_words(best, chosen)}."
        for key in chosen:
            values = pd.to_numeric(rivals[key], errors="coerce")
            if values.nunique() > 1 and values[best.name] in (values.min(), values.max()):
                yield f"warning: {key}={best[key]} is at the edge of the sweep. Try beyond it."


def _plot(means: pd.DataFrame, keys: list[str], folder: Path) -> None:
    """PSNR against each setting that is a number, with a curve for each value of the others."""
    for key in keys if len(means) else ():
        others = [other for other in keys if other != key]
        names = [_words(row, others) for _, row in means.iterrows()]
        numbers = pd.to_numeric(means[key], errors="coerce")
        if numbers.nunique() > 1 and len(set(names)) <= MOST_CURVES:
            points = means.assign(panel="", curve=names, x=numbers).dropna(subset="x")
            note = f"Bars are {CONFIDENCE:.0%} intervals of the mean."
            name = re.sub(r"\W+", "_", key.lstrip("+"))
            figure = curves(points, key, "PSNR (dB)", note)
            save_figure(figure, folder / f"psnr_against_{name}.png", with_pdf=True)


def _words(row: pd.Series, keys: Sequence[str]) -> str:
    return " ".join(f"{key}={row[key]}" for key in keys)
