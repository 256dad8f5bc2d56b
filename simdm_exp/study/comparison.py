"""The table of a benchmark: its figures from the runs' records, and its LaTeX."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from simdm_exp.errors import UserError
from simdm_exp.files import user_path, write_text
from simdm_exp.report.summary import read_summary
from simdm_exp.report.text import latex_text
from simdm_exp.study.frame import measured_figures
from simdm_exp.study.paired import CONFIDENCE, SCORES, mean_and_margin, read_scores
from simdm_exp.study.presets import Table
from simdm_exp.study.render import LATEX, RANKING_NOTE, RELAY_NOTE, latex_table, typeset_cells

PARTS = ("", "_std", "_difference", "_low", "_high")
FIGURES = [*(name + part for name in SCORES for part in PARTS), "cosine", "nfe", "compact_nfe"]
COLUMNS = [*FIGURES, "seconds", "images", "diverged", "told", "folder"]
OPTIONAL = ("fid", "fd_dino", "sign_right")


def compare(folders: Mapping[str, Path], reference: str) -> pd.DataFrame:
    rows, priors, baseline = [], set(), read_scores(folders[reference])
    for folder in folders.values():
        summary, scores = read_summary(folder), read_scores(folder)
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
    table = table.reindex(columns=[*COLUMNS, *optional]).astype(dict.fromkeys(FIGURES, float))
    table.attrs = {"reference": reference, "setting": _setting(summary, sorted(priors))}
    return table


def _setting(summary: Any, priors: list[str]) -> str:
    channels, height, width = summary["shape"]
    noise = f" with {summary['noise']} noise" if summary["noise"] else ""
    sign = " Each method is scored on the better of x and -x." if summary["sign"] else ""
    return (
        f"{summary['count']} {summary['dataset']} images of {channels}x{height}x{width}; "
        f"{summary['operator']} operator, m={summary['m']}; {summary['measurement']} link{noise}; "
        f"{' and '.join(priors) or 'no'} prior." + sign
    )


def to_latex(
    table: pd.DataFrame, file: str | Path | None = None, caption: str | None = None
) -> str:
    """Typeset what `benchmark` returned, or some of its rows, for booktabs and graphicx.

    The best score is bold and the second underlined. Labels and the caption are escaped, so they
    print as they were typed.

    Args:
        table: From `benchmark`.
        file: Where to write it, if anywhere.
        caption: By default, what was measured.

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
    # After the \\ that ends a row, LaTeX would take [ or * for its own.
    body["method"] = body["method"].str.replace(r"^(?=[\[*])", "{}", regex=True)
    reference = table.attrs.get("reference", "the reference")
    body[r"$\Delta$PSNR"] = [
        "" if label == reference else _interval(row) for label, row in table.iterrows()
    ]
    notes = [
        table.attrs.get("setting", "") if caption is None else caption,
        f"The last column is the mean difference from {reference}, image by image, with its "
        f"{CONFIDENCE:.0%} confidence interval.",
        *[RELAY_NOTE] * bool(relayed),
        RANKING_NOTE,
    ]
    text = latex_table(
        body if frame["told"].any() else body.drop(columns="told"), latex_text(" ".join(notes))
    )
    if file:
        write_text(user_path(file), text)
    return text


def _interval(row: pd.Series) -> str:
    if pd.isna(mean := row["psnr_difference"]):
        return ""
    margin = row["psnr_high"] - mean
    return f"${mean:+.2f}$" if pd.isna(margin) else rf"${mean:+.2f} \pm {margin:.2f}$"
