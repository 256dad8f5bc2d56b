"""Writing Table 1 to Table 10 and the scorecard."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

import pandas as pd

from simdm_exp.files import write_text
from simdm_exp.report.text import markdown_text
from simdm_exp.study._paper import layout
from simdm_exp.study._paper.catalogue import TABLES, PaperTable, Result
from simdm_exp.study._paper.comparison import Comparison, compare
from simdm_exp.study._paper.evidence import Evidence
from simdm_exp.study._paper.layout import Cell
from simdm_exp.study._paper.scorecard import scorecard, tally, write_scorecard

Found = Mapping[Result, Sequence[Evidence]]

RANKING = "The best figure is bold and the second underlined."
SUBSTITUTES = (
    "This is not the paper's setting, so these figures cannot be compared with the published ones."
)
LITERAL = (
    "The rows with -N differentiate the sign function, as the paper describes. That gradient is "
    "zero, so they never see y; with a probit likelihood these methods do far better."
)
GAN = "OneShot has our own small GAN, since the paper does not name its generator."
ON_GRID = "The runs have the paper's time grid. NFE is its length, of which a run takes a part."
CONSTANTS = "At m=500 SIM-DMIS has C_s=55, C_s'=50 and the paper's time grid, which lowers its NFE."
AUTOMATIC = "Where the paper gives no C_s and C_s', they are set automatically."
PUBLISHED = "These are the figures of Tang et al. (2025), with their networks and images."
OTHER_SIZE = (
    "The paper's figures are for another size of image. [published.md](published.md) has them."
)
TUNED = "The rows were tuned with {} trials each, on other images."


def write_paper_tables(found: Found, folder: Path) -> str:
    """Returns the scorecard's tally."""
    parts = ["# The published tables", PUBLISHED]
    for table in TABLES:
        own = {result: items for result, items in found.items() if result.table == table}
        _write_table(table, own, folder)
        parts += [f"## Table {table.number}: {table.title}", _published_table(table, own)]
    write_text(folder / "published.md", "\n\n".join(parts) + "\n")
    card = scorecard(found)
    write_scorecard(card, folder)
    return tally(card)


def _write_table(table: PaperTable, found: Found, folder: Path) -> None:
    comparisons = {
        m: comparison
        for m in dict.fromkeys(result.m for result in found)
        if (comparison := compare({r: items for r, items in found.items() if r.m == m}))
    }
    measured = layout.arrange(
        table, list(found), lambda result, name: _measured(comparisons.get(result.m), result, name)
    )
    caption, notes = _caption(table, comparisons), list(_notes(table, comparisons))
    parts = [
        f"# Table {table.number}: {table.title}",
        markdown_text(caption),
        layout.markdown(measured),
        *map(markdown_text, notes),
        *map(markdown_text, _stronger_runs(found, comparisons)),
        _further(table, found, comparisons),
        "## Published",
        *(
            [PUBLISHED, _published_table(table, found)]
            if all(comparison.has_papers_size for comparison in comparisons.values())
            else [OTHER_SIZE]
        ),
    ]
    write_text(folder / f"table_{table.number}.md", "\n\n".join(parts) + "\n")
    text = layout.latex(measured, caption, f"paper_{table.number}", notes)
    write_text(folder / f"table_{table.number}.tex", text)


def _measured(comparison: Comparison | None, result: Result, column: str) -> Cell:
    figures = comparison and comparison.figures(result)
    if not (comparison and figures):
        return Cell("" if column == "nfe" else "not run")
    if column == "nfe":
        return Cell(f"{figures['nfe']:.0f}")
    if figures["diverged"] and column != "seconds":
        return Cell(f"{figures['diverged']} diverged")
    if pd.isna(value := figures.get(column)):
        return Cell("not computed")
    digits = 3 if result.table.is_ablation else 2
    spread = figures.get(f"{column}_std")
    stated = "" if spread is None else f"{spread:.{digits}f}"
    return Cell(f"{value:.{digits}f}", stated, comparison.can_rank(column))


def _published_table(table: PaperTable, found: Found) -> str:
    return layout.markdown(layout.arrange(table, list(found), _published))


def _published(result: Result, column: str) -> Cell:
    return Cell(result.figures[column], result.figures.get(f"{column}_std", ""), ranked=True)


def _caption(table: PaperTable, comparisons: Mapping[int, Comparison]) -> str:
    settings: dict[str, list[str]] = {}
    for comparison in comparisons.values():
        m = next(iter(comparison.shown.values())).record.summary["m"]
        settings.setdefault(comparison.setting(), []).append(f"m={m}")
    parts = [f"{' and '.join(counts)} on {setting}" for setting, counts in settings.items()]
    return f"{table.title}: {'; '.join(parts)}." if parts else f"{table.title}."


def _notes(table: PaperTable, comparisons: Mapping[int, Comparison]) -> Iterator[str]:
    shown = {result: item for c in comparisons.values() for result, item in c.shown.items()}
    if not shown:
        return
    if not any(item.in_papers_setting for item in shown.values()):
        yield SUBSTITUTES
    source = next(iter(shown.values())).table
    if source.published and source.note:
        yield source.note
    if any(item.job.settings.get("method.quantizer_gradient") for item in shown.values()):
        yield LITERAL
    if any(item.job.method == "oneshot" for item in shown.values()):
        yield GAN
    if table.is_ablation:
        yield ON_GRID
    elif source.trials:
        yield TUNED.format(source.trials)
    else:
        yield from [CONSTANTS] * any(result.has_constants for result in shown)
        yield AUTOMATIC
    yield "Times are per image. " * ("seconds" in table.columns) + RANKING


def _stronger_runs(found: Found, comparisons: Mapping[int, Comparison]) -> Iterator[str]:
    """The scorecard's figures, where they come from larger runs than all rows have."""
    groups: dict[str, list[str]] = {}
    for result, items in found.items():
        if not items or (best := items[0]).images == comparisons[result.m].images:
            continue
        if (value := best.figures.get(result.metric)) is not None:
            m, count = best.record.summary["m"], best.figures["images"]
            setting = f"At m={m} on {count} images at {best.size}, with the prior {best.prior}"
            if (operator := best.origin[1]) != comparisons[result.m].operator:
                setting += f" and the {operator} operator"
            unit = "takes {:.2f} s" if result.metric == "seconds" else "reaches {:.2f} dB"
            name = result.row.replace(", ", " at ")
            groups.setdefault(setting, []).append(f"{name} {unit.format(value)}")
    for setting, figures in groups.items():
        yield f"{setting}, {', and '.join(figures)}."


def _further(table: PaperTable, found: Found, comparisons: Mapping[int, Comparison]) -> str:
    shown = [item for comparison in comparisons.values() for item in comparison.shown.values()]
    text = "The [scorecard](scorecard.md) grades each result and gives its command."
    profile = shown[0].profile if shown else "paper"
    if shown:
        name = shown[0].table.name if shown[0].table.published else table.preset
        text += f" `tables/{profile}/{name}.md` has these runs beside our own additions."
    if len(shown) < len(found):
        presets = ",".join(dict.fromkeys(result.preset for result in found))
        text += f" `make tables PROFILE={profile} EXPERIMENT={presets}` runs what is missing."
    return text
