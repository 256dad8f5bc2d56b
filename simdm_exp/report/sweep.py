"""The summary of a sweep: one line per job, and a heat map where two settings vary."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from simdm_exp.files import write_text
from simdm_exp.report.plots import heat_map, save_figure
from simdm_exp.report.summary import headline, read_summary
from simdm_exp.report.text import csv_text


def summarize_sweep(outcomes: Sequence[dict[str, Any]], folder: Path) -> str:
    """Write summary.csv, and heatmap.png if it applies. Return the table for the terminal."""
    settings = pd.DataFrame([outcome["overrides"] for outcome in outcomes], dtype=str)
    varied = [key for key in settings if settings[key].nunique() > 1]
    results = pd.DataFrame([_result(outcome) for outcome in outcomes])
    table = pd.concat([settings[varied], results[sorted(results, key="status".__eq__)]], axis=1)
    safe = table.map(lambda cell: csv_text(cell) if isinstance(cell, str) else cell)
    write_text(folder / "summary.csv", safe.to_csv(index=False, lineterminator="\n"))
    if len(varied) == 2 and "psnr" in table:
        save_figure(heat_map(table, *varied), folder / "heatmap.png")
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
