"""Reading a run's summary.json. Nothing here imports torch."""

import json
from pathlib import Path
from typing import Any

from simdm_exp.errors import UserError

FORMAT_VERSION = 1
METRICS = ("psnr", "ssim", "lpips", "cosine", "psnr_fitted")
DISTANCES = ("fid", "fd_dino")


def read_summary(folder: Path) -> dict[str, Any] | None:
    """None if the folder has no readable summary, which a run then derives again."""
    try:
        summary = json.loads((folder / "summary.json").read_bytes())
        newer = summary["format_version"] > FORMAT_VERSION
    except (OSError, ValueError, KeyError, TypeError):
        return None
    if newer:
        raise UserError(f"{folder} was written by a newer simdm. Upgrade to read it.")
    return summary


def headline(summary: dict[str, Any]) -> dict[str, float]:
    """The run's figures, flat."""
    figures = {name: summary[name]["mean"] for name in METRICS if summary[name]}
    for name in DISTANCES:
        if summary[name]:
            figures |= {name: summary[name]["value"], f"{name}_count": summary[name]["count"]}
    return figures | {
        "nfe": summary["nfe"],
        "seconds": summary["seconds"],
        "diverged": len(summary["diverged"]),
    }
