"""A table's measured figures beside the published ones, as a data frame."""

from pathlib import Path
from typing import Any

import pandas as pd

from simdm_exp.errors import UserError
from simdm_exp.priors.gain import V1_PRIOR_SHA256
from simdm_exp.report._pooling import pooled_summary
from simdm_exp.report.summary import (
    DISTANCES,
    METRICS,
    metric_variant,
    pixels_of,
    read_settings,
    read_summary,
)
from simdm_exp.study.configs import configure
from simdm_exp.study.presets import Block, Job, Table

# The figures of each table's source, kept as text so that they show as they were printed.
PUBLISHED = Path(__file__).parent / "published.csv"


def table_frame(table: Table, records: Path) -> pd.DataFrame:
    """One row per job, with its seeds pooled.

    Only a record fills a measured column; only the paper a published one.
    """
    published = pd.read_csv(PUBLISHED, dtype=str, keep_default_na=False).set_index(
        ["table", "m", "row"]
    )
    fields = [name for column in ["nfe", *table.columns] for name in _fields(column)]
    measured = ["nfe", "compact_nfe", *fields[1:], "images", "diverged", "told"]
    if any(row[1:] for block in table.blocks for row in block.rows):
        measured += ["seeds", *(f"{name}_margin" for name in table.columns if name in METRICS)]
    rows = []
    for block in table.blocks:
        if len({pixels_of(s["images"], labelled=False) for s in _summaries(block, records)}) > 1:
            raise UserError(
                f"The records of {table.name}, {block.name}, are of different images and cannot "
                "be ranked. Make them with one data folder."
            )
        for job, *others in block.rows:
            summary = pooled_summary([each.folder(records) for each in (job, *others)])
            key = (table.published or table.name, block.published_as, job.published_as)
            quoted = key in published.index and _has_published_size(job, table)
            theirs = published.loc[key].to_dict() if quoted else {}
            ours = measured_figures(summary) if summary else {}
            rows.append(
                {
                    "setting": block.name,
                    "method": _shown_label(job, table),
                    "run": summary is not None,
                }
                | {name: ours.get(name) for name in measured}
                | {f"published_{name}": theirs.get(name, "") for name in fields}
            )
    frame = pd.DataFrame(rows)
    return frame if frame["compact_nfe"].notna().any() else frame.drop(columns="compact_nfe")


def _has_published_size(job: Job, table: Table) -> bool:
    """Scores at one size say little about those at another."""
    size = table.published_size
    return size is None or configure(job).dataset.shape[1:] == (size, size)


def _shown_label(job: Job, table: Table, label: str | None = None) -> str:
    """In a table to which the user has added a method, "ours" would be theirs."""
    label = job.label if label is None else label
    return label.replace(" (ours)", "") if table.additions and not job.added else label


def _summaries(block: Block, records: Path) -> list[dict[str, Any]]:
    return [summary for job in block.jobs if (summary := read_summary(job.folder(records)))]


def _fields(column: str) -> list[str]:
    return [column, f"{column}_std"] if column in METRICS else [column]


def measured_figures(summary: dict[str, Any]) -> dict[str, Any]:
    figures = {
        "nfe": summary["nfe"],
        "compact_nfe": summary.get("compact_nfe") or None,
        "images": summary["count"],
        "seeds": summary.get("seeds", 1),
        "diverged": len(summary["diverged"]),
        "told": ", ".join(summary["side_information"]),
        "seconds": summary["seconds"] / summary["count"],
    } | {name: summary[name] and summary[name]["value"] for name in DISTANCES}
    if (sign := summary.get("sign")) and sign["count"]:
        figures["sign_right"] = sign["right"] / sign["count"]
    for name in METRICS:
        if summary[name]:
            figures |= {name: summary[name]["mean"], f"{name}_std": summary[name]["std"]}
            figures[f"{name}_margin"] = summary[name].get("margin")
    return figures


def describe_block(block: Block, records: Path, timed: bool = False, folders: bool = True) -> str:
    """What its runs were made with, according to their records. Hardware bears only on times."""
    priors, descriptions, machines = set(), set(), set()
    for folder in (job.folder(records) for job in block.jobs):
        if summary := read_summary(folder):
            root = read_settings(folder)["dataset"]["root"]
            source = f" from the folder {root}" if root else " from the standard download"
            source *= folders and summary["dataset"] != "demo"
            if summary["dataset"] == "cifar10" and summary["images"][0]["file"].endswith(".jpg"):
                source += " (JPEG re-encodings, which flatter PSNR)"
            if summary["nfe"]:
                priors.add(_prior_name(summary["prior"]))
            images = "1 image" if summary["count"] == 1 else f"{summary['count']} images"
            descriptions.add(f"{images}{source}, m={summary['m']}")
            machines.update(summary["hardware"])
    if not descriptions:
        return f"{block.name}: not run."
    parts = [
        f"{' and '.join(sorted(priors)) or 'no'} prior{'s' * (len(priors) > 1)}",
        *sorted(descriptions),
    ]
    if (seeds := max(map(len, block.rows))) > 1:
        parts.append(f"{seeds} seeds")
    if timed:
        parts.append(f"on {' and '.join(sorted(machines))}")
    return " ".join([f"{block.name}: {'; '.join(parts)}.", *block.remarks])


def _prior_name(prior: dict[str, str]) -> str:
    """Its present name. Records call whichever weights were then the default `compact`."""
    return "compact_v1" if prior["sha256"] == V1_PRIOR_SHA256 else prior["name"]


def unlike_columns(block: Block, records: Path) -> list[str]:
    """Columns whose cells come from different metric networks or machines."""
    summaries = _summaries(block, records)
    sources = {name: {metric_variant(s, name) for s in summaries} for name in ("lpips", *DISTANCES)}
    sources["seconds"] = {machine for summary in summaries for machine in summary["hardware"]}
    return [name for name, found in sources.items() if len(found - {None}) > 1]


def sign_notes(table: Table, records: Path) -> list[str]:
    if not any(s.get("sign") for block in table.blocks for s in _summaries(block, records)):
        return []
    note = "Where the link is even, every method is scored on the better of x and -x."
    if "sign_right" in table.columns:
        note += " 'Sign right' is the share of images for which that was its own choice."
    return [note]
