"""Scores over several seeds, each of which draws its own A and y, and their intervals."""

import io
import math
from collections.abc import Sequence
from functools import cache, lru_cache
from pathlib import Path
from statistics import fmean
from typing import Any

import pandas as pd
from scipy import stats

from simdm_exp.report.summary import DISTANCES, METRICS, read_settings, read_summary

CONFIDENCE = 0.95


def scores_by_image(folder: Path) -> pd.DataFrame | None:
    """Indexed by the pixels, with copies numbered, so that only the same image is paired."""
    summary = read_summary(folder)
    if summary is None:
        return None
    images = tuple(image["sha256"] for image in summary["images"])
    return _scores((folder / "metrics.csv").read_bytes(), images).copy()


@lru_cache(1024)
def _scores(text: bytes, images: tuple[str, ...]) -> pd.DataFrame:
    """A run is read once, although many tables, figures and differences show it."""
    scores = pd.read_csv(io.BytesIO(text), usecols=list(METRICS), dtype=float)
    pixels = pd.Series(images, dtype=str)
    return scores.set_axis(pixels + ":" + pixels.groupby(pixels).cumcount().astype(str))


def scores_by_seed(folders: Sequence[Path]) -> pd.DataFrame | None:
    """Indexed by seed and image, so that a difference pairs within each seed. None if one lacks."""
    found = [scores_by_image(folder) for folder in folders]
    scores = [frame for frame in found if frame is not None]
    if len(scores) < len(found):
        return None
    seeds = [read_settings(folder)["seed"] for folder in folders]
    return pd.concat(scores, keys=seeds, names=["seed", "image"])


def mean_and_margin(differences: pd.Series) -> tuple[float, float]:
    """The mean, and half the width of its confidence interval. NaN where there are too few values.

    For one seed this is Student's interval over the images. For S seeds and I images, seed and
    image are crossed random effects. With the mean squares of a two-way analysis of variance,

        margin^2 = (t_{I-1}^2 max(MS_image, MS_rest) + t_{S-1}^2 max(MS_seed - MS_rest, 0)) / (S I).

    Each term has its own quantile, since a few seeds say little about their variance.
    """
    values = differences.dropna()
    crossed = values.index.nlevels > 1 and values.index.get_level_values(0).nunique() > 1
    cells = (values.unstack().dropna(axis=1) if crossed else values.to_frame()).to_numpy(float)
    seeds, images = cells.shape
    if min(cells.shape) < 2:
        return values.mean(), _quantile(cells.size) * pd.Series(cells.ravel()).sem()
    by_seed, by_image = cells.mean(1), cells.mean(0)
    rest = cells - by_seed[:, None] - by_image + cells.mean()
    of_rest = (rest**2).sum() / ((seeds - 1) * (images - 1))
    of_images = max(seeds * by_image.var(ddof=1), of_rest)
    of_seeds = max(images * by_seed.var(ddof=1) - of_rest, 0)
    squared = _quantile(images) ** 2 * of_images + _quantile(seeds) ** 2 * of_seeds
    return values.mean(), math.sqrt(squared / cells.size)


@cache
def _quantile(count: int) -> float:
    return stats.t.ppf((1 + CONFIDENCE) / 2, count - 1)


def pooled_summary(folders: Sequence[Path]) -> dict[str, Any] | None:
    """One summary for the runs of several seeds, or None if one has no record.

    It gains `seeds`, and each score a `margin`. `count` and `seconds` stay those of one seed, while
    `diverged` lists an image once for each seed at which it did.
    """
    if (scores := scores_by_seed(folders)) is None:
        return None
    summaries = [read_summary(folder) or {} for folder in folders]
    pooled = summaries[0] | (_combined(summaries, scores) if summaries[1:] else {})
    for name in (name for name in METRICS if pooled[name]):
        pooled[name] = pooled[name] | {"margin": mean_and_margin(scores[name])[1]}
    return pooled | {"seeds": len(folders)}


def _combined(summaries: list[dict[str, Any]], scores: pd.DataFrame) -> dict[str, Any]:
    combined: dict[str, Any] = {
        "complete": all(summary["complete"] for summary in summaries),
        "diverged": [image for summary in summaries for image in summary["diverged"]],
        "hardware": sorted({machine for summary in summaries for machine in summary["hardware"]}),
    }
    for name in ("nfe", "compact_nfe", "seconds"):
        combined[name] = round(fmean(summary.get(name) or 0 for summary in summaries), 3)
    for name in METRICS:
        whole = all(s[name] or len(s["diverged"]) == s["count"] for s in summaries)
        figures = {"mean": scores[name].mean(), "std": scores[name].std(ddof=0)}
        combined[name] = figures if whole and scores[name].notna().any() else None
    for name in DISTANCES:
        found = [summary[name] for summary in summaries]
        combined[name] = (
            found[0] | {"value": fmean(d["value"] for d in found)} if all(found) else None
        )
    if all(signs := [summary.get("sign") for summary in summaries]):
        counts = {key: sum(sign[key] for sign in signs if sign) for key in ("right", "count")}
        combined["sign"] = summaries[0]["sign"] | counts
    return combined
