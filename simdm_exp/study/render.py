"""Writing a table as CSV, Markdown and booktabs LaTeX. The same records give the same bytes."""

import re
import shlex
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from simdm_exp.files import write_text
from simdm_exp.report import _latex
from simdm_exp.report.summary import DISTANCES, read_summary
from simdm_exp.report.text import (
    _unmarked,
    csv_text,
    latex_label,
    latex_text,
    markdown_label,
    markdown_text,
)
from simdm_exp.study._notes import (
    DEVIATION_NOTE,
    INTERVAL_NOTE,
    block_notes,
    tuned_settings,
    tuning_notes,
)
from simdm_exp.study._typesetting import latex_columns
from simdm_exp.study.frame import sign_notes, table_frame, unlike_columns
from simdm_exp.study.presets import INCIDENTAL, PLACES, Table

TITLES = {
    "nfe": "NFE",
    "compact_nfe": "NFE, compact",
    "psnr": "PSNR",
    "ssim": "SSIM",
    "lpips": "LPIPS",
    "fid": "FID",
    "fd_dino": "FD (DINOv2)",
    "seconds": "seconds per image",
    "psnr_fitted": "PSNR, gain fitted",
    "cosine": "cosine",
    "sign_right": "sign right",
}
HIGHER_IS_BETTER = ("psnr", "ssim", "psnr_fitted", "cosine")
RANKING_NOTE = (
    "Of the measured figures, the best of each setting is bold and the second underlined."
)
RELAY_NOTE = "NFE counts the row's prior. 'NFE, compact' counts the small one that opens a relay."
PUBLISHED_FROM = "Columns marked (published) are from {}, with their models, images and sizes. "


class Markup(NamedTuple):
    text: Callable[[str], str]
    plus_minus: str
    places: dict[int, str]


MARKDOWN = Markup(markdown_text, " ± ", {1: "**%s**", 2: "<ins>%s</ins>"})
LATEX = Markup(latex_text, r"$\pm$", {1: r"\textbf{%s}", 2: r"\underline{%s}"})


def write_csv(frame: pd.DataFrame, file: Path) -> None:
    plain = frame.map(lambda cell: csv_text(_unmarked(cell)) if isinstance(cell, str) else cell)
    write_text(file, plain.to_csv(index=False, float_format="%.6g", lineterminator="\n"))


def would_blank(table: Table, records: Path, folder: Path) -> bool:
    """Whether writing it would replace figures with nothing but "not run"."""
    if any(read_summary(job.folder(records)) for job in table.jobs):
        return False
    file = folder / f"{table.name}.csv"
    return file.is_file() and any(
        line.endswith(b",measured") for line in file.read_bytes().splitlines()
    )


def stated_changes(table: Table) -> list[str]:
    """The user's overrides that bear on its figures, without the places of their files."""
    used = {"seeds", *(key for job in table.jobs for key in job.settings)}
    changes = {key: value for key, value in table.changes.items() if key in used}
    return [
        f"{key}={f'.../{Path(value).name}' if key.endswith((*PLACES, 'tuned')) else value}"
        for key, value in (changes | dict(table.row_changes)).items()
        if not key.startswith(INCIDENTAL)
    ] + list(table.options)


def full_title(table: Table) -> str:
    changes = stated_changes(table)
    return f"{table.title} (with {', '.join(changes)})" if changes else table.title


def write_table(table: Table, profile: str, records: Path, folder: Path) -> pd.DataFrame:
    frame = table_frame(table, records)
    make = ["make", "tables", f"PROFILE={profile}", f"EXPERIMENT={table.name}"]
    added = [f"add={','.join(table.additions)}"] if table.additions else []
    command = shlex.join([*make, *added, *stated_changes(table)])
    unranked = [
        (block.name, column)
        for block in table.blocks
        for column in unlike_columns(block, records)
        if column in table.columns
    ]
    quotes = bool(frame.filter(like="published_").any(axis=None))

    def notes(folders: bool) -> list[str]:
        return [
            *block_notes(table, records, folders),
            *(
                f"{name}: {TITLES[column]} is from different networks or machines, and not ranked."
                for name, column in unranked
            ),
            *tuning_notes(table, folders),
            *sign_notes(table, records),
            *[RELAY_NOTE] * ("compact_nfe" in frame),
            *filter(None, [table.note]),
            *[INTERVAL_NOTE if "seeds" in frame else DEVIATION_NOTE] * ("psnr_std" in frame),
            PUBLISHED_FROM.format(table.source) * quotes + RANKING_NOTE,
        ]

    lacking = [f"To fill the cells that are not run: {command}"] * (not frame["run"].all())
    status = frame["run"].map({True: "measured", False: f"not run: {command}"})
    write_csv(frame.drop(columns="run").assign(status=status), folder / f"{table.name}.csv")

    body = typeset_cells(table, frame, MARKDOWN, unranked).to_markdown(
        index=False, disable_numparse=True
    )
    parts = [
        f"# {markdown_text(full_title(table))}",
        body,
        *map(markdown_text, notes(True) + lacking),
    ]
    write_text(folder / f"{table.name}.md", "\n\n".join(parts + tuned_settings(table)) + "\n")

    cells, caption = typeset_cells(table, frame, LATEX, unranked), f"{full_title(table)}."
    text = latex_table(cells, latex_text(caption), table.name, notes(False) + lacking)
    write_text(folder / f"{table.name}.tex", text)
    return frame


def latex_table(
    body: pd.DataFrame, caption: str, label: str = "results", notes: Sequence[str] = ()
) -> str:
    """The cells and the caption are LaTeX, and the notes text. Each setting heads its rows."""
    sections = (
        list(body["setting"]) if "setting" in body and body["setting"].nunique() > 1 else None
    )
    columns = latex_columns(body.drop(columns="setting", errors="ignore").astype(str))
    below = _with_symbols(latex_text(" ".join(notes)))
    sections = sections and list(map(_with_symbols, sections))
    return _latex.table(columns, _with_symbols(caption), label, below, sections)


def _with_symbols(latex: str) -> str:
    sized = re.sub(r"(?<![\w/])\d+(x\d+)+\b", lambda size: size[0].replace("x", r"$\times$"), latex)
    return sized.replace("±", LATEX.plus_minus)


def typeset_cells(
    table: Table, frame: pd.DataFrame, markup: Markup, unranked: list[tuple[str, str]]
) -> pd.DataFrame:
    cells = frame[["setting", "method"]].map(markup.text)
    cells["method"] = frame["method"].map(latex_label if markup is LATEX else markdown_label)
    cells["told"] = frame["told"].fillna("").map(markup.text)
    for count in frame.columns.intersection(["nfe", "compact_nfe"]):
        rounded = frame[count].astype(float).round(0 if markup is LATEX else 2)
        cells[TITLES[count]] = ["" if pd.isna(nfe) else f"{nfe:g}" for nfe in rounded]
    if "seeds" in frame and frame["seeds"].nunique() > 1:
        cells["seeds"] = ["" if pd.isna(count) else f"{count:g}" for count in frame["seeds"]]
    for column in table.columns:
        digits = table.digits or (3 if column in ("ssim", "lpips", "cosine") else 2)
        # A mean over the images that happened not to diverge is not comparable.
        comparable = frame[column].astype(float).round(digits).where(frame["diverged"] == 0)
        comparable = comparable.mask([(name, column) in unranked for name in frame["setting"]])
        places = comparable.groupby(frame["setting"]).rank(
            "dense", ascending=column not in HIGHER_IS_BETTER
        )
        rows = zip(frame.to_dict("records"), places, strict=True)
        cells[TITLES[column]] = [_cell(row, column, digits, place, markup) for row, place in rows]
    for column in ["nfe", *table.columns]:
        means, spreads = frame.get(f"published_{column}"), frame.get(f"published_{column}_std")
        if means is not None and means.any():
            stated = spreads is not None and spreads.any()
            both = means + markup.plus_minus + spreads if stated else means
            cells[f"{TITLES[column]} (published)"] = both.where(means != "", "")
    return cells


def _cell(row: dict[Any, Any], column: str, digits: int, place: float, markup: Markup) -> str:
    if not row["run"]:
        return "not run"
    if column == "sign_right":
        share = "" if pd.isna(row[column]) else f"{row[column]:.0%}"
        return markup.text(share)
    tried = row["images"] * row.get("seeds", 1)
    lost = f"{row['diverged']:g} of {tried:g} diverged" if row["diverged"] else ""
    if pd.isna(row[column]):
        return lost or "not computed"
    text = f"{row[column]:.{digits}f}"
    if place in markup.places:
        text = markup.places[int(place)] % text
    if pd.notna(spread := row.get(f"{column}_margin" if "seeds" in row else f"{column}_std")):
        text += f"{markup.plus_minus}{spread:.{digits}f}"
    if column in DISTANCES:
        text += f" (n={row['images'] - row['diverged'] / row.get('seeds', 1):g})"
    return f"{text} ({lost})" if lost else text
