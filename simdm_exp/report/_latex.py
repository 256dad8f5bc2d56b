"""Tables in LaTeX, for booktabs: grouped headings, numbers aligned at their ±, and notes below."""

import itertools
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

PLUS_MINUS = r"$\pm$"
# In points: a column and the text of a two-column article, and the text of a one-column one.
COLUMN, PAGE, NARROW_PAGE = 229, 469, 345
GAP = 4
MOST_LINES = 38  # that fit a page, with the headings and the notes


@dataclass(frozen=True)
class Column:
    """All its text is LaTeX already."""

    heading: str
    cells: Sequence[str]
    group: str = ""  # which stands above it and its neighbours
    is_text: bool = False

    @property
    def has_spreads(self) -> bool:
        """It is then set as two columns, which meet at the ±."""
        return not self.is_text and any(cell.find(PLUS_MINUS) > 0 for cell in self.cells)

    @property
    def span(self) -> int:
        return 1 + self.has_spreads

    @property
    def alignment(self) -> str:
        return "l" if self.is_text else "r@{}l" if self.has_spreads else "r"

    def typeset(self, row: int) -> str:
        cell = self.cells[row]
        if not self.has_spreads:
            return cell
        mean, sign, spread = cell.partition(PLUS_MINUS)
        if sign:
            return rf"{mean} & \,{sign}\,{spread}"
        return f"{cell} &" if re.fullmatch(r"[-+\d.]*", _printed(cell)) else _across(2, cell)


def table(
    columns: Sequence[Column],
    caption: str,
    label: str,
    notes: str = "",
    sections: Sequence[str] | None = None,
) -> str:
    """One float, or several if it is longer than a page. `sections` names each row's part."""
    names = sections or [""] * len(columns[0].cells)
    width = sum(max(map(_width, [c.heading, *c.cells])) + 2 * GAP for c in columns)
    environment = "table" if width <= COLUMN else "table*"
    lines = ["% Needs the booktabs and graphicx packages."]
    pages = list(_pages(names))
    for index, rows in enumerate(pages):
        tabular = _tabular(columns, rows, names)
        if width > NARROW_PAGE:
            shrink = r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}"
            tabular = [shrink + "{% only if it is too wide", *tabular, "}"]
        more = f"-{index + 1}" * bool(index)
        lines += [
            rf"\begin{{{environment}}}[tp]",
            r"\centering",
            rf"\caption{{{caption}{' (Continued.)' * bool(index)}}}",
            rf"\label{{tab:{re.sub(r'[^A-Za-z0-9_-]+', '-', label)}{more}}}\smallskip",
            rf"\small\setlength{{\tabcolsep}}{{{GAP}pt}}",
            *tabular,
            *[rf"\par\smallskip\parbox{{\linewidth}}{{\footnotesize {notes}}}"]
            * bool(notes and rows is pages[-1]),
            rf"\end{{{environment}}}",
        ]
    return "\n".join(lines) + "\n"


def _pages(sections: Sequence[str]) -> Iterator[list[int]]:
    """The rows of each page. A section is split only if it is longer than one."""
    page: list[int] = []
    for _, group in itertools.groupby(range(len(sections)), sections.__getitem__):
        rows = list(group)
        for part in (rows[i : i + MOST_LINES] for i in range(0, len(rows), MOST_LINES)):
            headings = len({sections[row] for row in page})
            if page and len(page) + 1.5 * headings + len(part) > MOST_LINES:
                yield page
                page = []
            page = page + part
    yield page


def _tabular(columns: Sequence[Column], rows: Sequence[int], sections: Sequence[str]) -> list[str]:
    headings = [c.heading if c.is_text else _across(c.span, c.heading) for c in columns]
    lines = [
        rf"\begin{{tabular}}{{{''.join(column.alignment for column in columns)}}}",
        r"\toprule",
        *_group_lines(columns),
        _line(headings),
    ]
    for name, group in itertools.groupby(rows, sections.__getitem__):
        lines.append(r"\midrule")
        if name:
            lines.append(_line([_across(sum(c.span for c in columns), rf"\emph{{{name}}}", "l")]))
        lines += [_line([column.typeset(row) for column in columns]) for row in group]
    return [*lines, r"\bottomrule", r"\end{tabular}%"]


def _group_lines(columns: Sequence[Column]) -> list[str]:
    spans, rules, start = [], [], 1
    for group, members in itertools.groupby(columns, lambda column: column.group):
        width = sum(column.span for column in members)
        spans.append(_across(width, group))
        rules += [rf"\cmidrule(lr){{{start}-{start + width - 1}}}"] * bool(group)
        start += width
    return [_line(spans), " ".join(rules)] if rules else []


def _line(cells: Sequence[str]) -> str:
    # After the \\ that ends a row, LaTeX would take [ or * for its own.
    return re.sub(r"^(?=[\[*])", "{}", " & ".join(cells)) + r" \\"


def _across(width: int, text: str, alignment: str = "c") -> str:
    return rf"\multicolumn{{{width}}}{{{alignment}}}{{{text}}}"


def _printed(cell: str) -> str:
    return re.sub(r"\\(textbf|underline|tiny)|[{}$]", "", cell)


def _width(cell: str) -> float:
    """Roughly, in points at the size \\small, and erring on the wide side."""
    text = re.sub(r"\\[a-zA-Z]+", "MI", _printed(cell))
    return sum(7 if c.isupper() else 4.9 if c.isalnum() else 3.4 for c in text)
