"""The summary of a sweep: one line per job, and a heat map where two settings vary."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from simdm_exp.files import atomic, write_text
from simdm_exp.report.summary import headline, read_summary
from simdm_exp.report.text import csv_text, plot_text


def summarize_sweep(outcomes: Sequence[dict[str, Any]], folder: Path) -> str:
    """Write summary.csv, and heatmap.png if it applies. Return the table for the terminal."""
    settings = pd.DataFrame([outcome["overrides"] for outcome in outcomes], dtype=str)
    varied = [key for key in settings if settings[key].nunique() > 1]
    results = pd.DataFrame([_result(outcome) for outcome in outcomes])
    table = pd.concat([settings[varied], results[sorted(results, key="status".__eq__)]], axis=1)
    safe = table.map(lambda cell: csv_text(cell) if isinstance(cell, str) else cell)
    write_text(folder / "summary.csv", safe.to_csv(index=False, lineterminator="\n"))
    if len(varied) == 2 and "psnr" in table:
        with atomic(folder / "heatmap.png") as scratch:
            heat_map(table, *varied).savefig(scratch, dpi=130)
    shown = table.drop(columns="record", errors="ignore")
    text = shown.to_string(index=False, na_rep="-", float_format=lambda value: f"{value:.4g}")
    return f"\n{text}\nSweep summary: {folder}"


def _result(outcome: dict[str, Any]) -> dict[str, Any]:
    if "error" in outcome:
        return {"status": f"failed: {outcome['error']}"}
    folder = Path(outcome["folder"])
    summary = read_summary(folder) or {}
    status = "done" if summary["complete"] else f"{summary['count']} images so far"
    return headline(summary) | {"record": folder.name, "status": status}


def heat_map(table: pd.DataFrame, down: str, across: str) -> Figure:
    grid = table.groupby([down, across])["psnr"].mean().unstack()
    grid = grid.reindex(index=table[down].unique(), columns=table[across].unique())
    figure = Figure(
        figsize=(2.5 + 0.8 * grid.shape[1], 1.5 + 0.6 * len(grid)), layout="constrained"
    )
    axes = figure.subplots()
    picture = axes.imshow(grid.to_numpy(float), origin="lower", aspect="auto")
    for row, values in enumerate(grid.to_numpy(float)):
        for column, value in enumerate(values):
            colour = "white" if picture.norm(value) < 0.5 else "black"
            label = "-" if pd.isna(value) else f"{value:.2f}"
            axes.text(column, row, label, ha="center", va="center", color=colour)
    axes.set_xticks(range(grid.shape[1]), [plot_text(str(value)) for value in grid.columns])
    axes.set_yticks(range(len(grid)), [plot_text(str(value)) for value in grid.index])
    axes.set(xlabel=plot_text(across), ylabel=plot_text(down))
    figure.colorbar(picture, label="PSNR (dB)")
    return figure
