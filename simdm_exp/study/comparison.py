"""The table of a benchmark: its figures from the runs' records, and its LaTeX."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from simdm_exp.errors import UserError
from simdm_exp.files import user_path, write_text
from simdm_exp.report._pooling import CONFIDENCE, mean_and_margin, pooled_summary, scores_by_seed
from simdm_exp.report.text import _unmarked, latex_label
from simdm_exp.study._notes import DEVIATION_NOTE, INTERVAL_NOTE
from simdm_exp.study.frame import measured_figures
from simdm_exp.study.paired import SCORES
from simdm_exp.study.presets import Table
from simdm_exp.study.render import LATEX, RANKING_NOTE, RELAY_NOTE, latex_table, typeset_cells

PARTS = ("", "_std", "_difference", "_low", "_high")
FIGURES = [*(name + part for name in SCORES for part in PARTS), "cosine", "nfe", "compact_nfe"]
COLUMNS = [*FIGURES, "seconds", "images", "diverged", "told", "folder"]
OPTIONAL = ("fid", "fd_dino", "sign_right")


def compare(folders: Mapping[str, Path | Sequence[Path]], reference: str) -> pd.DataFrame:
    """Each label has the record of its run, or one for each of its seeds."""
    runs = {label: [own] if isinstance(own, Path) else own for label, own in folders.items()}
    rows, priors, baseline = [], set(), scores_by_seed(runs[reference])
    for own in runs.values():
        summary, scores, folder = pooled_summary(own), scores_by_seed(own), own[0]
        assert summary
        assert scores is not None
        if summary["nfe"]:
            priors.add(summary["prior"]["name"])
        row: dict[str, Any] = measured_figures(summary) | {"folder": str(folder)}
        for name in SCORES:
            mean, margin = mean_and_margin((scores - baseline)[name])
            row |= {f"{name}_difference": mean, f"{name}_low": mean - margin}
            row[f"{name}_high"] = mean + margin
        rows.append(row | {"compact_nfe": summary["compact_nfe"]})
    table = pd.DataFrame(rows, pd.Index(list(folders), name="method", tupleize_cols=False))
    optional = [name for name in OPTIONAL if name in table and table[name].notna().any()]
    if table["seeds"].max() > 1:
        optional += ["seeds", *(f"{name}_margin" for name in SCORES)]
    table = table.reindex(columns=[*COLUMNS, *optional]).astype(dict.fromkeys(FIGURES, float))
    table.attrs = {"reference": reference, "setting": _setting(summary, sorted(priors))}
    return table


def _setting(summary: Any, priors: list[str]) -> str:
    channels, height, width = summary["shape"]
    noise = f" with {summary['noise']} noise" if summary["noise"] else ""
    seeds = f"; {summary['seeds']} seeds" * (summary["seeds"] > 1)
    sign = " Each method is scored on the better of x and -x." if summary["sign"] else ""
    return (
        f"{summary['count']} {summary['dataset']} images of {channels}x{height}x{width}; "
        f"{summary['operator']} operator, m={summary['m']}; {summary['measurement']} link{noise}; "
        f"{' and '.join(priors) or 'no'} prior{seeds}." + sign
    )


def to_latex(
    table: pd.DataFrame,
    file: str | Path | None = None,
    caption: str | None = None,
    label: str = "benchmark",
) -> str:
    """Typeset what `benchmark` returned, or some of its rows, for booktabs and graphicx.

    The best score is bold and the second underlined. Labels and the caption are escaped, so they
    print as they were typed, unless they start with `latex:`.

    Args:
        table: From `benchmark`.
        file: Where to write it, if anywhere.
        caption: By default, what was measured.
        label: The table is referred to as `tab:` followed by this.

    Returns:
        The `table` environment.
    """
    if lacking := [name for name in COLUMNS if name not in table]:
        raise UserError(f"The table has no column {lacking[0]}. Give all that benchmark returned.")
    shown = [name for name in ("psnr", "ssim", "lpips", *OPTIONAL) if name in table]
    shown = [name for name in shown if name == "psnr" or table[name].notna().any()]
    frame = table.reset_index(drop=True).assign(method=list(map(str, table.index)))
    frame = frame.assign(setting="", run=True)
    if not (relayed := frame["compact_nfe"].any()):
        frame = frame.drop(columns="compact_nfe")
    body = typeset_cells(Table("", "", shown, None, None, []), frame, LATEX, []).drop(
        columns="setting"
    )
    reference = table.attrs.get("reference", "the reference")
    body[r"$\Delta$PSNR"] = [
        "" if name == reference else _interval(row) for name, row in table.iterrows()
    ]
    notes = [
        *[f"Methods with search ranges were tuned with {table.attrs.get('trials')} trials each."]
        * ("trials" in table.attrs),
        INTERVAL_NOTE if "seeds" in table else DEVIATION_NOTE,
        f"The last column is the mean difference from {_unmarked(str(reference))}, image by image, "
        f"with its {CONFIDENCE:.0%} confidence interval.",
        *[RELAY_NOTE] * bool(relayed),
        RANKING_NOTE,
    ]
    title = latex_label(table.attrs.get("setting", "") if caption is None else caption)
    text = latex_table(body, title, label, notes)
    if file:
        write_text(user_path(file), text)
    return text


def _interval(row: pd.Series) -> str:
    if pd.isna(mean := row["psnr_difference"]):
        return ""
    margin = row["psnr_high"] - mean
    return f"${mean:+.2f}$" if pd.isna(margin) else f"${mean:+.2f}${LATEX.plus_minus}{margin:.2f}"
