"""From a table's cells to the columns of its LaTeX."""

import re

import pandas as pd

from simdm_exp.report._latex import Column

ARROWS = {"PSNR": r"\uparrow", "SSIM": r"\uparrow", "cosine": r"\uparrow"} | dict.fromkeys(
    ("LPIPS", "FID", "FD"), r"\downarrow"
)
TEXT = ("setting", "method", "told")
PUBLISHED = " (published)"


def latex_columns(body: pd.DataFrame) -> list[Column]:
    """Empty columns are left out. Costs, scores and published figures each form a group."""
    names = [name for name in body if name == "method" or body[name].ne("").any()]
    quotes, relays = any(name.endswith(PUBLISHED) for name in names), "NFE, compact" in names
    columns = []
    for name in names:
        heading, group = name.removesuffix(PUBLISHED), ""
        if name.endswith(PUBLISHED):
            group = "Published"
        elif name.startswith("NFE") and relays:
            heading, group = "prior" if name == "NFE" else "compact", "NFE"
        elif name.startswith(r"$\Delta"):
            group = "Paired"
        elif name not in (*TEXT, "NFE", "seeds"):
            group = "Measured" if quotes else "Quality" if _arrow(name) else "Time"
        heading = {"seconds per image": "s / image"}.get(heading, heading)
        heading = heading.capitalize() if name in (*TEXT, "seeds") else heading + _arrow(heading)
        columns.append(Column(heading, list(body[name]), group, is_text=name in TEXT))
    return columns


def _arrow(heading: str) -> str:
    arrow = r"\uparrow" if heading == "sign right" else ARROWS.get(re.split(r"\W", heading)[0])
    return rf"\,${arrow}$" if arrow else ""
