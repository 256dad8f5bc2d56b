"""What a table says of its images, its seeds and how its rows were tuned."""

from collections.abc import Iterator
from pathlib import Path

import pandas as pd

from simdm_exp.report._pooling import CONFIDENCE
from simdm_exp.report.text import markdown_label, markdown_text
from simdm_exp.study._search_space import can_be_widened
from simdm_exp.study.configs import configure
from simdm_exp.study.frame import describe_block
from simdm_exp.study.presets import Table

INTERVAL_NOTE = (
    f"Figures are means over images and seeds, each seed with its own A. ± is the {CONFIDENCE:.0%} "
    "confidence interval, which covers both."
)
DEVIATION_NOTE = "± is the standard deviation over the images."


def block_notes(table: Table, records: Path, folders: bool = True) -> list[str]:
    """A sentence for each block, or one for all if they differ only in what their names say."""
    notes = [describe_block(block, records, table.timed, folders) for block in table.blocks]
    shared = {
        note.removeprefix(f"{block.name}: ").replace(f", m={block.m}", "")
        for block, note in zip(table.blocks, notes, strict=True)
    }
    return [f"Every setting: {shared.pop()}"] if notes[1:] and len(shared) == 1 else notes


def tuning_notes(table: Table, folders: bool = True) -> Iterator[str]:
    places = set()
    for search in (job.search for job in table.jobs if job.search):
        dataset, (_, height, width) = search.settings["dataset"], search.summary["shape"]
        root = dataset["validation_root"]
        source = f" from {root}" if root and folders else ""
        places.add(f"{search.summary['count']} validation images of {height}x{width}{source}")
    if places:
        yield (
            f"The rows were tuned for PSNR with {table.trials} trials each, on "
            f"{' or '.join(sorted(places))}."
        )
    if places and (others := sorted({j.label for j in table.jobs if not (j.search or j.untuned)})):
        yield f"These rows were not tuned: {'; '.join(others)}."


def tuned_settings(table: Table) -> list[str]:
    """A section of the Markdown file, if any row was tuned."""
    rows = []
    for block in table.blocks:
        for job, *_ in block.rows:
            if search := job.search:
                method = configure(job).method
                words = (
                    f"{name}={value}" + " (edge)" * can_be_widened(method, name, within, value)
                    for name, within in search.ranges.items()
                    for value in [search.winner.settings[name]]
                )
                scores = (trial.figures for trial in (search.trials[0], search.winner))
                psnr = ["diverged" if s["diverged"] else f"{s['psnr']:.2f}" for s in scores]
                names = markdown_text(block.name), markdown_label(job.label)
                rows.append([*names, markdown_text(", ".join(words)), *psnr])
    if not rows:
        return []
    frame = pd.DataFrame(rows, columns=["setting", "method", "winner", "defaults", "tuned"])
    return [
        "## Tuned settings",
        frame.to_markdown(index=False, disable_numparse=True),
        "The last two columns are the PSNR on the validation images. A winner at the edge of its "
        "range might do better in a wider one.",
    ]
