"""The figures that go with the tables."""

from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure
from PIL import Image

from simdm_exp.data.images import save_png
from simdm_exp.report import _curves
from simdm_exp.report._curves import curves
from simdm_exp.report._pooling import CONFIDENCE, mean_and_margin, pooled_summary, scores_by_seed
from simdm_exp.report.console import LABELS
from simdm_exp.report.plots import heat_map, save_figure
from simdm_exp.report.sheet import Cell, picture_sheet
from simdm_exp.report.summary import read_summary
from simdm_exp.report.text import _unmarked
from simdm_exp.study._plotted import COSTS, HEAT_MAP, Axes, axes_of, setting_of
from simdm_exp.study.frame import _shown_label, measured_figures
from simdm_exp.study.presets import Block, Job, Table
from simdm_exp.study.rescoring import run_folder

GRID_IMAGES = 6
MARKERS = _curves.MARKERS


def write_figure(
    table: Table, frame: pd.DataFrame, folder: Path, records: Path | None = None
) -> None:
    """Draw the preset's figures from the rows that have been run, if there are any.

    `frame` is `table_frame`'s. Error bars need the `records`.
    """
    for name in table.figures:
        if name == HEAT_MAP:
            settings = pd.DataFrame([row[0].settings for b in table.blocks for row in b.rows])
            measured = frame.join(settings.drop(columns="method")).dropna(subset="psnr")
            figure = constants_heat_map(measured.astype({"psnr": float})) if len(measured) else None
        else:
            figure = _score_against(axes_of(name, table), table, frame, records)
        if figure:
            stem = name if isinstance(table.figure, str) else f"{table.name}_{name}"
            save_figure(figure, folder / f"{stem}.png", with_pdf=True)


def _score_against(
    axes: Axes, table: Table, frame: pd.DataFrame, records: Path | None
) -> Figure | None:
    """A panel for each block, unless it is the blocks that vary the setting."""
    rows = [(block, row) for block in table.blocks for row in block.rows]
    paired = all(any(job.label == table.reference for job in b.jobs) for b in table.blocks)
    found = []
    for (block, row), (_, figures) in zip(rows, frame.iterrows(), strict=True):
        summary = records and pooled_summary([job.folder(records) for job in row])
        own = measured_figures(summary) if summary else dict(figures)
        x = own.get(axes.against) if axes.against in COSTS else setting_of(row[0], axes.against)
        if axes.against == "nfe" and pd.notna(relayed := own.get("compact_nfe")):
            x = own["nfe"] + relayed
        if pd.notna(x) and pd.notna(own.get(axes.score)) and not own["diverged"]:
            reference = [job for job in block.jobs if paired and job.label == table.reference]
            bar = _bar(row, reference, axes.score, records) if records else None
            found.append([block.name, _curve(row[0], table, axes), x, own[axes.score], bar])
    if not found:
        return None
    points = pd.DataFrame(found, columns=["panel", "curve", "x", "y", "bar"])
    in_one = not points.duplicated(["curve", "x"]).any() and axes.against not in COSTS
    if in_one and (points.groupby("panel")["x"].nunique() == 1).all():
        points["panel"] = ""
    of = "the mean"
    if paired:
        job = next(job for job in table.jobs if job.label == table.reference)
        of = f"the difference from {_unmarked(_shown_label(job, table))}"
    across = COSTS.get(axes.against, {"measurement.m": "measurements m"}.get(axes.against))
    note = f"Bars are {CONFIDENCE:.0%} intervals of {of}." if records else ""
    return curves(points, across or axes.against, LABELS[axes.score], note)


def _curve(job: Job, table: Table, axes: Axes) -> str:
    """Against a cost, all of a row's list is one curve. Otherwise other lists split it."""
    split = [] if axes.against in COSTS and not job.varied[1:] else list(job.varied)
    along = "method.nfe" if axes.against in COSTS else axes.against
    others = [f"{k.split('.')[-1]}={job.settings[k]}" for k in split if k not in (along, "seed")]
    name = job.curve if job.varied or job.curve != job.published_as else job.label
    return ", ".join(filter(None, [_shown_label(job, table, name) or job.method, *others]))


def _bar(row: list[Job], reference: list[Job], score: str, records: Path) -> float | None:
    own = scores_by_seed([job.folder(records) for job in row])
    baseline = scores_by_seed([job.folder(records) for job in reference]) if reference else 0
    if own is None or baseline is None:
        return None
    return mean_and_margin((own - baseline)[score])[1]


def _psnr_against(frame: pd.DataFrame, column: str, across: str, panels: object) -> Figure:
    own = {"panel": panels, "curve": frame["method"], "x": frame[column], "y": frame["psnr"]}
    return curves(pd.DataFrame(own).assign(bar=frame.get("psnr_margin")), across, LABELS["psnr"])


def psnr_against_nfe(frame: pd.DataFrame) -> Figure:
    return _psnr_against(frame, "nfe", COSTS["nfe"], frame["setting"])


def psnr_against_m(frame: pd.DataFrame) -> Figure:
    return _psnr_against(frame, "measurement.m", "measurements m", "")


def constants_heat_map(frame: pd.DataFrame) -> Figure:
    return heat_map(frame, "method.c_s", "method.c_s_prime")


FIGURES = {draw.__name__: draw for draw in (psnr_against_nfe, psnr_against_m, constants_heat_map)}


def write_image_grid(block: Block, records: Path, outputs: Path, file: Path) -> None:
    """The paper's kind of figure: each method's estimates, from whichever runs are in `outputs`."""
    columns: dict[str, list[Cell]] = {}
    ids: list[str] = []
    for job, *_ in block.rows:
        run = run_folder(job.folder(records), outputs)
        if run and (summary := read_summary(run)):
            ids = ids or [image["id"] for image in summary["images"][:GRID_IMAGES]]
            columns.setdefault("original", [_cell(run / "originals", name) for name in ids])
            columns[_unmarked(job.label)] = [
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
