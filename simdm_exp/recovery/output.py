"""What `simdm-recover` writes."""

import json
from collections.abc import Iterable
from pathlib import Path

import numpy as np
import torch

from simdm_exp.data.images import save_png, to_picture
from simdm_exp.files import write_text
from simdm_exp.recovery.figures import MOST_PANELS, MOST_POINTS, plot_link, plot_report
from simdm_exp.recovery.folder import OVERVIEW, OutputFolder, sole_use
from simdm_exp.recovery.result import VERDICTS, Recovery
from simdm_exp.recovery.summary import OTHER_SIGN, entries, picture_name, terminal_lines
from simdm_exp.report.plots import save_figure
from simdm_exp.signals import uninterrupted
from simdm_exp.terminal import printable

__all__ = [
    "MOST_PANELS",
    "MOST_POINTS",
    "VERDICTS",
    "fill_folder",
    "plot_link",
    "write_batches",
    "write_recovery",
]


def write_recovery(recovery: Recovery, folder: Path) -> str:
    """Write the files, and return a short report for the terminal."""
    return write_batches([recovery], folder)


def write_batches(batches: Iterable[Recovery], folder: Path, expected: int = 1) -> str:
    """As `write_recovery`. Whatever stops the work, the finished batches are on disk.

    The names of the `expected` pictures are claimed first, so a clash costs no work.
    """
    with sole_use(folder):
        return fill_folder(batches, folder, expected)


def fill_folder(batches: Iterable[Recovery], folder: Path, expected: int) -> str:
    """As `write_batches`, for a caller that has the `sole_use` of the folder."""
    out = OutputFolder(folder, [*map(picture_name, range(expected)), *OVERVIEW, "report.png"])
    finished: list[Recovery] = []
    count = 0
    try:
        for batch in batches:
            pictures = {}
            for image, mirrored in zip(batch.images, batch.mirrored, strict=True):
                pictures[picture_name(count)] = image
                pictures |= {f"{OTHER_SIGN}/{picture_name(count)}": 1 - image} if mirrored else {}
                count += 1
            if not finished:
                out.reserve(pictures)  # while an earlier run is still whole
            with uninterrupted():
                finished.append(batch)
                for name, image in pictures.items():
                    with out.file(name) as path:
                        save_png(to_picture(torch.from_numpy(image)), path)
    finally:
        with uninterrupted():
            report = _write_overview(Recovery.joined(finished), out) if finished else ""
    return report


def _write_overview(recovery: Recovery, out: OutputFolder) -> str:
    with out.file("images.npy") as path:
        np.save(path, recovery.images)
    with out.file("diagnostics.json") as path:
        write_text(path, json.dumps({"images": entries(recovery)}, indent=1) + "\n")
    for name, plot in (("link.png", plot_link), ("report.png", plot_report)):
        with out.file(name) as path:
            save_figure(plot(recovery), path)
    return printable("\n".join([*terminal_lines(recovery), f"Written to {out.path}"]))
