"""The figures that go with the tables."""

from pathlib import Path

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from PIL import Image

from simdm_exp.data.images import save_png
from simdm_exp.report.plots import heat_map, save_figure
from simdm_exp.report.sheet import Cell, picture_sheet
from simdm_exp.report.summary import read_summary
from simdm_exp.study.presets import Block, Table
from simdm_exp.study.rescoring import run_folder

GRID_IMAGES = 6
MARKERS = "os^v<>DPXh*"


def write_figure(table: Table, frame: pd.DataFrame, folder: Path) -> None:
    """Draw the preset's figure from the rows that have been run, if there are any."""
    if not table.figure:
        return
    settings = pd.DataFrame([job.settings for job in table.jobs]).drop(columns="method")
    settings["measurement.m"] = [block.m for block in table.blocks for _ in block.jobs]
    measured = frame.join(settings).dropna(subset="psnr").astype({"psnr": float})
    if len(measured):
        save_figure(FIGURES[table.figure](measured), folder / f"{table.figure}.png")


def _panels(label: str, count: int = 1) -> tuple[Figure, list[Axes]]:
    figure = Figure(figsize=(4 + 3 * count, 4.5), layout="constrained")
    panels = list(figure.subplots(1, count, sharex=True, sharey=True, squeeze=False)[0])
    for axes in panels:
        axes.set(xscale="log", xlabel=label, ylabel="PSNR (dB)")
        axes.grid(alpha=0.3)
        axes.label_outer()
    return figure, panels


def psnr_against_nfe(frame: pd.DataFrame) -> Figure:
    """A panel per setting, and a legend: the baselines crowd too closely for labels."""
    figure, panels = _panels("network evaluations per image", frame["setting"].nunique())
    methods, points = list(frame["method"].unique()), {}
    for axes, (setting, rows) in zip(panels, frame.groupby("setting", sort=False), strict=True):
        axes.set_title(str(setting))
        for method, nfe, psnr in rows[["method", "nfe", "psnr"]].itertuples(index=False):
            index = methods.index(method)
            marker = MARKERS[index % len(MARKERS)]
            points[method] = axes.scatter(nfe, psnr, s=50, color=f"C{index}", marker=marker)
    figure.legend(points.values(), points.keys(), loc="outside right upper")
    return figure


def psnr_against_m(frame: pd.DataFrame) -> Figure:
    figure, (axes,) = _panels("measurements m")
    for method, rows in frame.groupby("method"):
        axes.plot(rows["measurement.m"], rows["psnr"], marker="o", label=str(method))
    axes.legend()
    return figure


def constants_heat_map(frame: pd.DataFrame) -> Figure:
    return heat_map(frame, "method.c_s", "method.c_s_prime")


FIGURES = {draw.__name__: draw for draw in (psnr_against_nfe, psnr_against_m, constants_heat_map)}


def write_image_grid(block: Block, records: Path, outputs: Path, file: Path) -> None:
    """The paper's kind of figure: each method's estimates, from whichever runs are in `outputs`."""
    columns: dict[str, list[Cell]] = {}
    ids: list[str] = []
    for job in block.jobs:
        run = run_folder(job.folder(records), outputs)
        if run and (summary := read_summary(run)):
            ids = ids or [image["id"] for image in summary["images"][:GRID_IMAGES]]
            columns.setdefault("original", [_cell(run / "originals", name) for name in ids])
            columns[job.label] = [
                (None, "diverged")
                if name in summary["diverged"]
                else _cell(run / "reconstructions", name)
                for name in ids
            ]
    if columns:
        save_png(picture_sheet(columns, ids), file)


def _cell(folder: Path, name: str) -> Cell:
    file = folder / f"{name}.png"
    return (Image.open(file).copy(), "") if file.exists() else (None, "missing")
