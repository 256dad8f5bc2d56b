"""A table's measured figures beside the published ones, as a data frame."""

from pathlib import Path
from typing import Any

import pandas as pd

from simdm_exp.errors import UserError
from simdm_exp.priors.gain import V1_PRIOR_SHA256
from simdm_exp.report.summary import (
    DISTANCES,
    METRICS,
    metric_variant,
    pixels_of,
    read_settings,
    read_summary,
)
from simdm_exp.study.presets import Block, Table

# The figures of each table's source, kept as text so that they show as they were printed.
PUBLISHED = Path(__file__).parent / "published.csv"


def table_frame(table: Table, records: Path) -> pd.DataFrame:
    """One row per job. Only a record fills a measured column; only the paper a published one."""
    published = pd.read_csv(PUBLISHED, dtype=str, keep_default_na=False).set_index(
        ["table", "m", "row"]
    )
    fields = [name for column in ["nfe", *table.columns] for name in _fields(column)]
    measured = ["nfe", "compact_nfe", *fields[1:], "images", "diverged", "told"]
    rows = []
    for block in table.blocks:
        if len({pixels_of(s["images"], labelled=False) for s in _summaries(block, records)}) > 1:
            raise UserError(
                f"The records of {table.name}, {block.name}, are of different images and cannot "
                "be ranked. Make them with one data folder."
            )
        for job in block.jobs:
            summary = read_summary(job.folder(records))
            key = (table.name, block.published_as, job.published_as)
            theirs = published.loc[key].to_dict() if key in published.index else {}
            ours = measured_figures(summary) if summary else {}
            rows.append(
                {"setting": block.name, "method": job.label, "run": summary is not None}
                | {name: ours.get(name) for name in measured}
                | {f"published_{name}": theirs.get(name, "") for name in fields}
            )
    frame = pd.DataFrame(rows)
    return frame if frame["compact_nfe"].notna().any() else frame.drop(columns="compact_nfe")


def _summaries(block: Block, records: Path) -> list[dict[str, Any]]:
    return [summary for job in block.jobs if (summary := read_summary(job.folder(records)))]


def _fields(column: str) -> list[str]:
    return [column, f"{column}_std"] if column in METRICS else [column]


def measured_figures(summary: dict[str, Any]) -> dict[str, Any]:
    figures = {
        "nfe": summary["nfe"],
        "compact_nfe": summary.get("compact_nfe") or None,
        "images": summary["count"],
        "diverged": len(summary["diverged"]),
        "told": ", ".join(summary["side_information"]),
        "seconds": summary["seconds"] / summary["count"],
    } | {name: summary[name] and summary[name]["value"] for name in DISTANCES}
    if (sign := summary.get("sign")) and sign["count"]:
        figures["sign_right"] = sign["right"] / sign["count"]
    for name in METRICS:
        if summary[name]:
            figures |= {name: summary[name]["mean"], f"{name}_std": summary[name]["std"]}
    return figures


def describe_block(block: Block, records: Path, timed: bool = False) -> str:
    """What its runs were made with, according to their records. Hardware bears only on times."""
    priors, descriptions, machines = set(), set(), set()
    for folder in (job.folder(records) for job in block.jobs):
        if summary := read_summary(folder):
            root = read_settings(folder)["dataset"]["root"]
            source = f"the folder {root}" if root else "the standard download"
            if summary["dataset"] == "cifar10" and summary["images"][0]["file"].endswith(".jpg"):
                source += " (JPEG re-encodings, which flatter PSNR)"
            if summary["nfe"]:
                priors.add(_prior_name(summary["prior"]))
            images = "1 image" if summary["count"] == 1 else f"{summary['count']} images"
            descriptions.add(f"{images} from {source}, m={summary['m']}")
            machines.update(summary["hardware"])
    if not descriptions:
        return f"{block.name}: not run."
    parts = [
        f"{' and '.join(sorted(priors)) or 'no'} prior{'s' * (len(priors) > 1)}",
        *sorted(descriptions),
    ]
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
