"""Plotting helpers."""

import logging
import math
from pathlib import Path
from typing import TYPE_CHECKING

import matplotlib
from matplotlib.figure import Figure

from simdm_exp.files import atomic
from simdm_exp.report.text import plot_text

if TYPE_CHECKING:
    import pandas as pd


def save_figure(figure: Figure, file: Path, with_pdf: bool = False) -> None:
    """The PDF goes beside it, with the TrueType fonts that publishers ask for and no date."""
    with atomic(file) as scratch:
        figure.savefig(scratch, dpi=120, metadata={"Software": None})
    if with_pdf:
        logging.getLogger("fontTools").setLevel(logging.WARNING)  # it reports every glyph
        embedding = matplotlib.rc_context({"pdf.fonttype": 42})
        with atomic(file.with_suffix(".pdf")) as scratch, embedding:
            figure.savefig(scratch, metadata=dict.fromkeys(["Creator", "Producer", "CreationDate"]))


def heat_map(table: "pd.DataFrame", down: str, across: str) -> Figure:
    grid = table.groupby([down, across])["psnr"].mean().unstack()
    grid = grid.reindex(index=table[down].unique(), columns=table[across].unique())
    figure = Figure(
        figsize=(2.5 + 0.8 * grid.shape[1], 1.5 + 0.6 * len(grid)), layout="constrained"
    )
    axes = figure.subplots()
    picture = axes.imshow(grid.to_numpy(float), origin="lower", aspect="auto")
    for row, values in enumerate(grid.to_numpy(float)):
        for column, value in enumerate(values):
            colour = "white" if value < sum(picture.get_clim()) / 2 else "black"
            label = "-" if math.isnan(value) else f"{value:.2f}"
            axes.text(column, row, label, ha="center", va="center", color=colour)
    axes.set_xticks(range(grid.shape[1]), [plot_text(str(value)) for value in grid.columns])
    axes.set_yticks(range(len(grid)), [plot_text(str(value)) for value in grid.index])
    axes.set(xlabel=plot_text(across), ylabel=plot_text(down))
    figure.colorbar(picture, label="PSNR (dB)")
    return figure
