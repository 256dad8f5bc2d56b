"""Each published result beside its measured counterpart, graded by one rule."""

import math
import shlex
from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from simdm_exp.files import write_text
from simdm_exp.report.text import markdown_text
from simdm_exp.study._paper.catalogue import PUBLISHED_IMAGES, TABLES, Result
from simdm_exp.study._paper.evidence import Evidence, papers_jobs
from simdm_exp.study.presets import INCIDENTAL, PLACES, Job
from simdm_exp.study.render import write_csv

AGREES, DIFFERS, SUBSTITUTE, NOT_RUN = STATUSES = (
    "agrees",
    "differs",
    "run only with a substitute",
    "not run",
)
COLUMNS = "table row m published measured prior size images status command".split()  # noqa: SIM905
PAPERS_GPU, TIME_TOLERANCE = "RTX 4090", 0.25
RULE = (
    "A result that was measured with the paper's network, data set, image size and measurements "
    "**agrees** if its mean PSNR is within 1.96 s √(1/n + 1/100) of the published one, and "
    "otherwise **differs**. Here s is the published standard deviation over the paper's 100 "
    "images, and n is the number of ours. The paper does not name its images, and this margin is "
    "the 95% interval for the difference that two choices of images would make. It is wide for "
    "few images, and SSIM and LPIPS are not graded. A time has no published deviation, and agrees "
    f"if it is within a quarter of the published one, on the paper's {PAPERS_GPU}. Any other "
    "network, size or hardware makes a result **run only with a substitute**, which neither "
    "confirms nor contradicts the paper."
)
SOURCES = (
    "The figures are mean PSNR in dB, and in Table 10 seconds per image. The published ones are "
    "from Tang et al. (2025). Where the paper gives C_s and C_s', the run has those and the "
    "paper's time grid; elsewhere the constants are automatic. Each command computes its row "
    "afresh, and DIR stands for your folder of the images."
)


def margin(result: Result, images: int) -> float:
    """How far a figure from so many images may lie from the published one, and still agree."""
    if result.metric == "seconds":
        return TIME_TOLERANCE * float(result.figures["seconds"])
    return 1.96 * float(result.figures["psnr_std"]) * math.sqrt(1 / images + 1 / PUBLISHED_IMAGES)


def status(result: Result, evidence: Evidence | None) -> str:
    if evidence is None:
        return NOT_RUN
    on_papers_gpu = all(PAPERS_GPU in name for name in evidence.record.summary["hardware"])
    if not evidence.in_papers_setting or (result.metric == "seconds" and not on_papers_gpu):
        return SUBSTITUTE
    figures = evidence.figures
    if figures["diverged"]:
        return DIFFERS
    difference = figures[result.metric] - float(result.figures[result.metric])
    return AGREES if abs(difference) <= margin(result, figures["images"]) else DIFFERS


def command(job: Job) -> str:
    """The single run that gives a row. Where a file is kept is not part of it."""
    settings = dict(word.partition("=")[::2] for word in job.overrides)
    if settings["dataset"] in ("folder", "imagenet"):
        settings["dataset.root"] = "DIR"
    words = [
        f"{key}={('DIR' if key.endswith('root') else 'FILE') if key.endswith(PLACES) else value}"
        for key, value in settings.items()
        if not key.startswith(INCIDENTAL)
    ]
    return shlex.join(["python", "run.py", *words])


def scorecard(found: Mapping[Result, Sequence[Evidence]]) -> pd.DataFrame:
    """One row per result, from its strongest record. It has `COLUMNS`, and `margin`."""
    rows, references = [], papers_jobs()
    for result, evidence in found.items():
        best = evidence[0] if evidence else None
        row: dict[str, Any] = {"table": result.table.number, "row": result.row, "m": result.m}
        row |= {"published": result.figures[result.metric], "status": status(result, best)}
        row["command"] = command(best.job if best else references[result])
        if best:
            row |= {"measured": best.figures.get(result.metric), "images": best.figures["images"]}
            row |= {"prior": best.prior, "size": best.size}
        if row["status"] in (AGREES, DIFFERS):
            row["margin"] = margin(result, row["images"])
        rows.append(row)
    types = {"measured": float, "margin": float, "images": "Int64"}
    return pd.DataFrame(rows, columns=[*COLUMNS, "margin"]).astype(types)


def tally(card: pd.DataFrame) -> str:
    counts = Counter(card["status"])
    return (
        f"Of the paper's {len(card)} results, {counts[AGREES]} agree, {counts[DIFFERS]} "
        f"differ, {counts[SUBSTITUTE]} were run only with a substitute, and {counts[NOT_RUN]} "
        "were not run."
    )


def write_scorecard(card: pd.DataFrame, folder: Path) -> None:
    write_csv(card[COLUMNS].round({"measured": 3}), folder / "scorecard.csv")
    parts = ["# Scorecard", tally(card), RULE, markdown_text(SOURCES)]
    for table in TABLES:
        rows = card[card["table"] == table.number]
        cells = rows.drop(columns="table").astype(object).fillna("").map(str).map(markdown_text)
        for name in ("measured", "margin"):
            cells[name] = ["" if pd.isna(value) else f"{value:.2f}" for value in rows[name]]
        cells["command"] = [_code(text) for text in rows["command"]]
        cells.insert(4, "margin", cells.pop("margin"))
        parts += [
            f"## [Table {table.number}](table_{table.number}.md): {table.title}",
            cells.to_markdown(index=False, disable_numparse=True),
        ]
    write_text(folder / "scorecard.md", "\n\n".join(parts) + "\n")


def _code(text: str) -> str:
    return markdown_text(text) if {"`", "|", "\n"} & set(text) else f"`{text}`"
