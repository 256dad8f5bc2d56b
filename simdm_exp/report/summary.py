"""Reading a run's summary.json. Nothing here imports torch."""

import copy
import json
from collections.abc import Iterable, Mapping
from functools import lru_cache
from pathlib import Path
from typing import Any

import yaml

from simdm_exp.errors import UserError

FORMAT_VERSION = 1
METRICS = ("psnr", "ssim", "lpips", "cosine", "psnr_fitted")
DISTANCES = ("fid", "fd_dino")

Pixels = tuple[str, ...]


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


def read_settings(folder: Path) -> Any:
    """A record's config.yaml."""
    return copy.deepcopy(_parsed((folder / "config.yaml").read_bytes()))


@lru_cache(2048)
def _parsed(text: bytes) -> Any:
    """libyaml, where PyYAML has it, is ten times as fast."""
    return yaml.load(text, getattr(yaml, "CSafeLoader", yaml.SafeLoader))


def pixels_of(images: Iterable[Mapping[str, Any]], labelled: bool = True) -> Pixels:
    """What was measured, whatever the files are called."""
    return tuple(sorted(f"{i['sha256']}:{i['label'] if labelled else None}" for i in images))


def metric_variant(summary: dict[str, Any], name: str) -> str | None:
    """The network that LPIPS or a distance was computed with, or None if it was not."""
    if name in DISTANCES:
        return summary[name] and summary[name]["variant"]
    return summary["metric_variants"].get(name)


def headline(summary: dict[str, Any]) -> dict[str, float]:
    """The run's figures, flat."""
    figures = {name: summary[name]["mean"] for name in METRICS if summary[name]}
    for name in DISTANCES:
        if summary[name]:
            figures |= {name: summary[name]["value"], f"{name}_count": summary[name]["count"]}
    return figures | {
        "nfe": summary["nfe"],
        **({"compact_nfe": relayed} if (relayed := summary.get("compact_nfe")) else {}),
        "seconds": summary["seconds"],
        "diverged": len(summary["diverged"]),
    }
