"""Arranging figures in the paper's rows and columns, as Markdown or LaTeX."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import pandas as pd

from simdm_exp.report import _latex
from simdm_exp.study._paper.catalogue import PaperTable, Result
from simdm_exp.study.render import HIGHER_IS_BETTER, LATEX, MARKDOWN, Markup

NAMES = {"psnr": "PSNR", "ssim": "SSIM", "lpips": "LPIPS", "fid": "FID", "seconds": "Time (s)"}
HELD = {"C_s": "C_s'=55", "C_s'": "C_s=55", "NFE": "C_s=55, C_s'=55"}  # while the other is varied
MATHEMATICS = re.compile(r"(C_s'?(?:=\d+)?|\bm=\d+|[↑↓]|(?<=\d)x(?=\d))")
SYMBOLS = {"↑": r"\uparrow", "↓": r"\downarrow", "x": r"\times"}


class Cell(NamedTuple):
    text: str
    spread: str = ""
    ranked: bool = False  # whether `text` is a number that competes for bold and underline
    place: int = 0


@dataclass(frozen=True)
class Grid:
    groups: list[str]  # above each column, or empty
    headings: list[str]
    rows: list[list[Cell]]


CellOf = Callable[[Result, str], Cell]


def arrange(table: PaperTable, results: Sequence[Result], cell: CellOf) -> Grid:
    """`cell(result, column)` gives each entry."""
    if table.is_ablation:
        return _settings_across(table, results, cell)
    return _methods_down(table, results, cell)


def _methods_down(table: PaperTable, results: Sequence[Result], cell: CellOf) -> Grid:
    by_row = {r.row: [other for other in results if other.row == r.row] for r in results}
    # Table 9 has a method twice, and tells the two apart by their NFE.
    columns = {("", "Method"): [Cell(row.partition(",")[0]) for row in by_row]}
    if "nfe" in table.columns:
        counts = ([cell(result, "nfe").text for result in row] for row in by_row.values())
        columns["", "NFE"] = [Cell("/".join(dict.fromkeys(filter(None, row)))) for row in counts]
    for m in dict.fromkeys(result.m for result in results):
        for name in (name for name in table.columns if name != "nfe"):
            cells = [cell(result, name) for result in results if result.m == m]
            columns["" if table.m else f"m={m}", _heading(name)] = _placed(cells, name)
    groups, headings = map(list, zip(*columns, strict=True))
    return Grid(groups, headings, list(map(list, zip(*columns.values(), strict=True))))


def _settings_across(table: PaperTable, results: Sequence[Result], cell: CellOf) -> Grid:
    varied, values = zip(*(result.row.split("=") for result in results), strict=True)
    rows = [
        [Cell(_heading(name)), *_placed([cell(result, name) for result in results], name)]
        for name in table.columns
    ]
    return Grid(["", *(f"{key} ({HELD[key]})" for key in varied)], ["Value", *values], rows)


def _heading(column: str) -> str:
    return f"{NAMES[column]} ({'↑' if column in HIGHER_IS_BETTER else '↓'})"


def _placed(cells: list[Cell], column: str) -> list[Cell]:
    """Figures that print alike share a place."""
    values = [float(cell.text) for cell in cells if cell.ranked]
    if len(values) < 2:
        return cells
    order = sorted(set(values), reverse=column in HIGHER_IS_BETTER)
    return [c._replace(place=order.index(float(c.text)) + 1) if c.ranked else c for c in cells]


def _typeset(cell: Cell, markup: Markup, text: Callable[[str], str]) -> str:
    spread = markup.plus_minus + cell.spread if cell.spread else ""
    return markup.places.get(cell.place, "%s") % text(cell.text) + spread


def markdown(grid: Grid) -> str:
    """Markdown has no headings that span columns, so each column names its group."""
    headings = [
        f"{group.partition(' ')[0]}={heading}" if heading.isdecimal() else f"{heading}, {group}"
        for group, heading in zip(grid.groups, grid.headings, strict=True)
    ]
    rows = [[_typeset(cell, MARKDOWN, MARKDOWN.text) for cell in row] for row in grid.rows]
    frame = pd.DataFrame(rows, columns=[heading.removesuffix(", ") for heading in headings])
    return frame.to_markdown(index=False, disable_numparse=True)


def latex_prose(text: str) -> str:
    """Escaped, with the paper's symbols set as mathematics."""
    words = (enumerate(MATHEMATICS.split(word)) for word in text.split())
    return " ".join(
        "".join(f"${SYMBOLS.get(part, part)}$" if i % 2 else LATEX.text(part) for i, part in parts)
        for parts in words
    )


def latex(grid: Grid, caption: str, label: str, notes: Sequence[str]) -> str:
    rows, spreads = [], len(grid.headings) > 10  # an ablation has them below, as in the paper
    for row in grid.rows:
        means = [cell._replace(spread="") if spreads else cell for cell in row]
        rows.append([_typeset(cell, LATEX, latex_prose) for cell in means])
        if spreads:
            rows.append([cell.spread and rf"{{\tiny$\pm {cell.spread}$}}" for cell in row])
    columns = [
        _latex.Column(latex_prose(heading), cells, latex_prose(group), is_text=not index)
        for index, (group, heading, *cells) in enumerate(
            zip(grid.groups, grid.headings, *rows, strict=True)
        )
    ]
    return _latex.table(columns, latex_prose(caption), label, latex_prose(" ".join(notes)))
