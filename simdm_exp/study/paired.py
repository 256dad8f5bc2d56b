"""Each row of a table against its reference row, image by image, with confidence intervals.

Images differ far more than methods do. Runs share A and y, so pairing removes that spread.
"""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from simdm_exp.files import write_text
from simdm_exp.report._pooling import CONFIDENCE, mean_and_margin, scores_by_image, scores_by_seed
from simdm_exp.report.text import _unmarked, markdown_label, markdown_text
from simdm_exp.study.frame import _shown_label, describe_block, sign_notes, unlike_columns
from simdm_exp.study.presets import Block, Job, Table
from simdm_exp.study.render import full_title, write_csv

SCORES = {"psnr": "PSNR", "psnr_fitted": "PSNR, gain fitted", "ssim": "SSIM", "lpips": "LPIPS"}


def paired_frame(table: Table, records: Path) -> pd.DataFrame:
    rows = []
    for block in table.blocks:
        unlike = unlike_columns(block, records)
        for job, differences in _differences(block, table.reference, records):
            if job.label == table.reference or differences.empty:
                continue
            if "lpips" in unlike:
                differences["lpips"] = float("nan")
            row: dict[str, Any] = {"setting": block.name, "method": _shown_label(job, table)}
            row["images"] = len(differences.index.unique("image"))
            row["seeds"] = len(differences.index.unique("seed"))
            for name in SCORES:
                row[name], row[f"{name}_margin"] = mean_and_margin(differences[name])
            rows.append(row)
    frame = pd.DataFrame(rows)
    return frame.drop(columns="seeds") if rows and frame["seeds"].max() == 1 else frame


def _differences(
    block: Block, reference: str | None, records: Path
) -> Iterator[tuple[Job, pd.DataFrame]]:
    """Each measured row minus the reference, at the seeds and images that both have."""
    scores = [(row[0], scores_by_seed([job.folder(records) for job in row])) for row in block.rows]
    baseline = next((own for job, own in scores if job.label == reference), None)
    for job, own in scores:
        if baseline is not None and own is not None:
            yield job, (own - baseline).dropna(subset="psnr")


def read_scores(folder: Path) -> pd.DataFrame | None:
    """Indexed by the pixels, with copies numbered, so that only the same image is paired."""
    scores = scores_by_image(folder)
    return None if scores is None else scores[[name for name in scores if name in SCORES]]


def write_paired(table: Table, records: Path, folder: Path) -> None:
    frame, stem = paired_frame(table, records), f"{table.name}_paired"
    if frame.empty:
        for suffix in (".csv", ".md"):
            (folder / stem).with_suffix(suffix).unlink(missing_ok=True)
        return
    write_csv(frame, folder / f"{stem}.csv")
    cells = frame.filter(["setting", "method", "images", "seeds"]).astype(str).map(markdown_text)
    cells["method"] = frame["method"].map(markdown_label)
    reference = next(_shown_label(job, table) for job in table.jobs if job.label == table.reference)
    over = "Student's t over images, for this one A"
    if "seeds" in frame:
        over = "over images and seeds, with pairs matched within each seed"
    for name, title in SCORES.items():
        cells[title] = list(map(_interval, frame[name], frame[f"{name}_margin"]))
    notes = [
        f"Each row minus {_unmarked(reference)}, on the same images, A and y: the mean difference "
        f"and its {CONFIDENCE:.0%} confidence interval ({over}). "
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
