"""Each row of a table against its reference row, image by image, with confidence intervals.

Images differ far more than methods do. Runs share A and y, so pairing removes that spread.
"""

from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd
from scipy import stats

from simdm_exp.files import write_text
from simdm_exp.report.summary import read_summary
from simdm_exp.report.text import markdown_text
from simdm_exp.study.frame import describe_block, sign_notes, unlike_columns
from simdm_exp.study.presets import Table
from simdm_exp.study.render import full_title, write_csv

CONFIDENCE = 0.95
SCORES = {"psnr": "PSNR", "psnr_fitted": "PSNR, gain fitted", "ssim": "SSIM", "lpips": "LPIPS"}


def mean_and_margin(differences: pd.Series) -> tuple[float, float]:
    """The mean, and half the width of Student's interval. NaN where there are too few values."""
    values = differences.dropna()
    return values.mean(), stats.t.ppf((1 + CONFIDENCE) / 2, len(values) - 1) * values.sem()


def paired_frame(table: Table, records: Path) -> pd.DataFrame:
    rows = []
    for block in table.blocks:
        scores = {job.label: read_scores(job.folder(records)) for job in block.jobs}
        unlike = unlike_columns(block, records)
        reference = scores.pop(table.reference or "", None)
        for label, own in scores.items():
            if reference is None or own is None:
                continue
            differences = (own - reference).dropna(subset="psnr")
            if "lpips" in unlike:
                differences["lpips"] = float("nan")
            row: dict[str, Any] = {"setting": block.name, "method": label}
            row["images"] = len(differences)
            for name in SCORES:
                row[name], row[f"{name}_margin"] = mean_and_margin(differences[name])
            rows.append(row)
    return pd.DataFrame(rows)


def read_scores(folder: Path) -> pd.DataFrame | None:
    """Indexed by the pixels, with copies numbered, so that only the same image is paired."""
    summary = read_summary(folder)
    if summary is None:
        return None
    scores = pd.read_csv(folder / "metrics.csv", usecols=list(SCORES), dtype=float)
    pixels = pd.Series([image["sha256"] for image in summary["images"]])
    return scores.set_axis(pixels + ":" + pixels.groupby(pixels).cumcount().astype(str))


def write_paired(table: Table, records: Path, folder: Path) -> None:
    frame, stem = paired_frame(table, records), f"{table.name}_paired"
    if frame.empty:
        for suffix in (".csv", ".md"):
            (folder / stem).with_suffix(suffix).unlink(missing_ok=True)
        return
    write_csv(frame, folder / f"{stem}.csv")
    cells = frame[["setting", "method", "images"]].astype(str).map(markdown_text)
    for name, title in SCORES.items():
        cells[title] = list(map(_interval, frame[name], frame[f"{name}_margin"]))
    notes = [
        f"Each row minus {table.reference}, on the same images, A and y: the mean difference and "
        f"its {CONFIDENCE:.0%} confidence interval (Student's t over images, for this one A). "
        "Images on which either diverged are left out. Lower LPIPS is better.",
        *(describe_block(block, records) for block in table.blocks),
        *sign_notes(replace(table, columns=list(SCORES)), records),
    ]
    title = f"# {markdown_text(full_title(table))}: paired differences"
    body = cells.to_markdown(index=False, disable_numparse=True)
    write_text(folder / f"{stem}.md", "\n\n".join([title, body, *map(markdown_text, notes)]) + "\n")


def _interval(mean: float, margin: float) -> str:
    if pd.isna(mean):
        return "not computed"
    return f"{mean:+.3f}" if pd.isna(margin) else f"{mean:+.3f} ± {margin:.3f}"
