"""The paper's Figures 2 to 9: a few images beside each method's reconstructions."""

import logging
import textwrap
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import pandas as pd
from PIL import Image, ImageDraw, ImageFont

from simdm_exp._messages import without_log
from simdm_exp.data.downloads import only_cached
from simdm_exp.data.images import save_png
from simdm_exp.errors import UserError
from simdm_exp.experiment.forecast import duration
from simdm_exp.experiment.runner import run
from simdm_exp.experiment.schema import Config, Metrics
from simdm_exp.experiment.setup import load_samples
from simdm_exp.files import user_path
from simdm_exp.report.sheet import FONT, GAP, LINE, Cell, picture_sheet
from simdm_exp.report.summary import read_summary
from simdm_exp.study._paper.catalogue import results
from simdm_exp.study._paper.comparison import DATA_SETS
from simdm_exp.study.configs import configure, is_selected
from simdm_exp.study.presets import Block, Job, Table
from simdm_exp.study.rescoring import run_folder

log = logging.getLogger(__name__)

IMAGES = 3
LONGEST_UNASKED = 120  # seconds of recovery for one figure, by its records' own times
LETTER_WIDTH = 7  # pixels, at most on average


class PaperFigure(NamedTuple):
    number: int
    preset: str
    m: int | None = None
    rows: tuple[str, ...] = ()  # a line for each of these methods, in place of a column for all


FIGURES = (
    PaperFigure(2, "ffhq_one_bit"),
    PaperFigure(3, "ffhq_cubic"),
    PaperFigure(4, "imagenet_one_bit"),
    PaperFigure(5, "imagenet_cubic"),
    PaperFigure(6, "cifar10_one_bit", 1000),
    PaperFigure(7, "cifar10_cubic", 1000),
    PaperFigure(8, "ffhq_one_bit", rows=("SIM-DMS", "SIM-DMIS")),
    PaperFigure(9, "imagenet_one_bit", rows=("SIM-DMS", "SIM-DMIS")),
)


class Drawn(NamedTuple):
    folder: Path | None
    numbers: list[int]
    left_out: dict[str, list[int]]  # by the reason


def draw_figures(
    tables: Sequence[Table], records: Path, methods: Sequence[str], recover: bool | None
) -> Drawn:
    """From the estimates in `output_dir`, into its folder `paper`.

    Records hold no pictures. So where those estimates are gone, a figure's few images are recovered
    again: always or never as `recover` says, and with None if that takes little time.
    """
    drawn = Drawn(None, [], {})
    for figure in FIGURES:
        blocks = [block for t in tables if t.name == figure.preset for block in t.blocks]
        options = [_jobs(figure, block, records, methods) for block in blocks]
        if not any(options):
            continue
        jobs = max(filter(None, options), key=lambda jobs: (len(jobs), configure(jobs[0]).n))
        outputs = user_path(configure(jobs[0]).output_dir)
        try:
            runs = _runs(figure, jobs, records, outputs, recover)
        except UserError as error:
            drawn.left_out.setdefault(str(error), []).append(figure.number)
            continue
        drawn = drawn._replace(folder=outputs / "paper", numbers=[*drawn.numbers, figure.number])
        save_png(_sheet(figure, runs), outputs / "paper" / f"figure_{figure.number}.png")
    return drawn


def _jobs(figure: PaperFigure, block: Block, records: Path, methods: Sequence[str]) -> list[Job]:
    """The paper's methods among the block's rows that are on record."""
    rows = figure.rows or [r.row for r in results() if r.table.preset == figure.preset]
    return [
        job
        for job in block.jobs
        if figure.m in (None, block.m)
        and job.published_as in rows
        and (job.unchanged or {}).get("solver.start") != "grid"
        and is_selected(job, methods)
        and read_summary(job.folder(records))
    ]


def _runs(
    figure: PaperFigure, jobs: Sequence[Job], records: Path, outputs: Path, recover: bool | None
) -> dict[str, Path]:
    stored = {job.label: run_folder(job.folder(records), outputs) for job in jobs}
    if all(stored.values()):
        return {label: folder for label, folder in stored.items() if folder}
    if recover is False:
        raise UserError("records hold no pictures, and this command recovers none")
    configs = {job.label: _first_images(job) for job in jobs}
    first = next(iter(configs.values()))
    try:
        with only_cached(), without_log():
            load_samples(first.dataset)
    except UserError as error:
        raise UserError("records hold no pictures; give the images as DATA=DIR") from error
    summaries = [read_summary(job.folder(records)) or {} for job in jobs]
    seconds = IMAGES * sum(s["seconds"] / s["count"] for s in summaries)
    if recover is None and seconds > LONGEST_UNASKED:
        raise UserError("recovering the pictures would take long; add figures=true")
    log.info("Recovering the pictures of Figure %d: roughly %s.", figure.number, duration(seconds))
    with only_cached(), without_log():
        return {label: run(config).folder for label, config in configs.items()}


def _first_images(job: Job) -> Config:
    config = configure(job)
    limit = min(config.dataset.limit or IMAGES, IMAGES)
    dataset = config.dataset.model_copy(update={"limit": limit})
    unscored = {"metrics": Metrics(lpips=False), "logger": None}
    return config.model_copy(update={"dataset": dataset, **unscored})


def _sheet(figure: PaperFigure, runs: Mapping[str, Path]) -> Image.Image:
    first = next(iter(runs.values()))
    summaries = [read_summary(folder) or {} for folder in runs.values()]
    ids = [image["id"] for image in summaries[0]["images"][:IMAGES]]
    lines = {"Original": [_cell(first / "originals", name, "") for name in ids]}
    for label, folder in runs.items():
        scores = pd.read_csv(folder / "metrics.csv")["psnr"]
        notes = ["diverged" if pd.isna(psnr) else f"{psnr:.1f} dB" for psnr in scores]
        cells = zip(ids, notes, strict=False)
        lines[label] = [_cell(folder / "reconstructions", name, note) for name, note in cells]
    sheet = picture_sheet(*_transposed(lines, ids)) if figure.rows else picture_sheet(lines, ids)
    summary, priors = summaries[0], sorted({s["prior"]["name"] for s in summaries})
    name = DATA_SETS.get(summary["dataset"], summary["dataset"])
    caption = (
        f"Figure {figure.number}. Reconstructions of {name} images at "
        f"{'x'.join(map(str, summary['shape'][1:]))} from m={summary['m']} "
        f"{summary['measurement'].replace('one_bit', '1-bit')} measurements, with the "
        f"prior{'s' * (len(priors) > 1)} {' and '.join(priors)}."
    )
    return _captioned(sheet, caption)


def _cell(folder: Path, name: str, note: str) -> Cell:
    file = folder / f"{name}.png"
    return Image.open(file).copy() if file.exists() else None, note


def _transposed(
    lines: Mapping[str, Sequence[Cell]], ids: Sequence[str]
) -> tuple[dict[str, list[Cell]], list[str]]:
    """A column for each image, with the method named under every picture."""
    columns = {
        name: [(cells[i][0], f"{label} {cells[i][1]}") for label, cells in lines.items()]
        for i, name in enumerate(ids)
    }
    return columns, [note for _, note in columns[ids[0]]]


def _captioned(sheet: Image.Image, caption: str) -> Image.Image:
    lines = textwrap.wrap(caption, sheet.width // LETTER_WIDTH - 2)
    page = Image.new("RGB", (sheet.width, sheet.height + LINE * len(lines)), "white")
    page.paste(sheet)
    font = ImageFont.truetype(FONT, 13)
    ImageDraw.Draw(page).text((GAP, sheet.height + 2), "\n".join(lines), "black", font)
    return page
