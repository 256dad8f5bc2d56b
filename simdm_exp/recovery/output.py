"""What `simdm-recover` writes."""

import itertools
import json
import math
from collections.abc import Iterable
from pathlib import Path

import numpy as np
import torch
from matplotlib.figure import Figure

from simdm_exp.data.images import save_png, to_picture
from simdm_exp.files import atomic, write_text
from simdm_exp.recovery.api import Recovery
from simdm_exp.report.plots import save_figure

MOST_PANELS, MOST_POINTS = 12, 3000
VERDICTS = ((20, "reliable"), (35, "right in outline"), (math.inf, "not to be trusted"))


def write_recovery(recovery: Recovery, folder: Path) -> str:
    """Write the files, and return a short report for the terminal."""
    return write_batches([recovery], folder)


def write_batches(batches: Iterable[Recovery], folder: Path) -> str:
    """As `write_recovery`. Whatever stops the work, the finished batches are on disk."""
    finished: list[Recovery] = []
    numbers = itertools.count()
    try:
        for batch in batches:
            finished.append(batch)
            for image in torch.from_numpy(batch.images):
                save_png(to_picture(image), folder / _name(next(numbers)))
    finally:
        report = _write_overview(Recovery.joined(finished), folder) if finished else ""
    return report


def _name(index: int) -> str:
    return f"{index:04d}.png"


def _write_overview(recovery: Recovery, folder: Path) -> str:
    with atomic(folder / "images.npy") as scratch:
        np.save(scratch, recovery.images)
    entries, lines = [], []
    for index, angle in enumerate(recovery.angle_error.tolist()):
        name = _name(index)
        verdict = next(word for limit, word in VERDICTS if angle < limit)
        cosine = math.cos(math.radians(angle))
        entries.append(
            {"image": name, "angle_error_degrees": angle, "cosine": cosine, "verdict": verdict}
        )
        lines.append(f"{name}  estimated error in direction {angle:4.1f} degrees: {verdict}")
    write_text(folder / "diagnostics.json", json.dumps({"images": entries}, indent=1) + "\n")
    save_figure(plot_link(recovery), folder / "link.png")
    more = [f"... and {len(lines) - MOST_PANELS} more"] if len(lines) > MOST_PANELS else []
    return "\n".join([*lines[:MOST_PANELS], *more, f"Written to {folder}"])


def plot_link(recovery: Recovery) -> Figure:
    count = min(len(recovery.y), MOST_PANELS)
    columns = min(count, 4)
    rows = math.ceil(count / columns)
    figure = Figure(figsize=(1.5 + 3.2 * columns, 0.5 + 3 * rows), layout="constrained")
    for index in range(count):
        order = recovery.z[index].argsort()
        z, y = recovery.z[index][order], recovery.y[index][order]
        axes = figure.add_subplot(rows, columns, index + 1)
        stride = math.ceil(len(z) / MOST_POINTS)
        axes.scatter(z[::stride], y[::stride], s=5, alpha=0.3, linewidths=0, label="measurements")
        bins = np.array_split(np.stack([z, y]), min(40, round(math.sqrt(len(z)))), axis=1)
        axes.plot(*np.transpose([part.mean(1) for part in bins]), color="C1", label="inferred link")
        axes.set_title(f"{_name(index)}: error about {recovery.angle_error[index]:.0f}°")
    figure.axes[0].legend()
    figure.supxlabel("estimated A x / ||x||")
    figure.supylabel("y")
    return figure
