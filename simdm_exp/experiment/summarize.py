"""Assembling summary.json."""

import platform
from collections.abc import Sequence
from functools import cache
from importlib.metadata import version
from statistics import fmean, pstdev
from typing import Any

from simdm_exp import __version__
from simdm_exp.experiment.record import Row
from simdm_exp.experiment.setup import Setup
from simdm_exp.metrics.scores import VARIANTS
from simdm_exp.report.summary import DISTANCES, FORMAT_VERSION, METRICS

LIBRARIES = ("torch", "numpy", "pillow", "torchmetrics", "lpips", "diffusers")


@cache
def versions() -> dict[str, str]:
    libraries = {name: version(name) for name in LIBRARIES}
    return {"simdm": __version__, "python": platform.python_version(), **libraries}


def list_images(setup: Setup, rows: Sequence[Row]) -> list[dict[str, Any]]:
    return [vars(row.image) | {"file": setup.samples[row.image].file} for row in rows]


def _signs(rows: Sequence[Row]) -> dict[str, Any]:
    return {
        "scored": "the better of x and -x",
        "right": sum(bool(row.sign_right) for row in rows),
        "count": len(rows),
    }


def _mean_count(counts: Sequence[float]) -> float:
    mean = round(fmean(counts), 2) if counts else 0.0
    return int(mean) if mean.is_integer() else mean


def summarize(
    setup: Setup, rows: Sequence[Row], distances: dict[str, Any], reasons: dict[str, str]
) -> dict[str, Any]:
    """`reasons` says why an optional metric is absent, if it is."""
    config, scored = setup.config, [row for row in rows if not row.diverged]
    backbones = {row.lpips_variant for row in scored}
    results: dict[str, Any] = dict.fromkeys([*METRICS, *DISTANCES]) | distances
    for name in METRICS:
        values = [row.scores[name] for row in scored if name in row.scores]
        if values and len(values) == len(scored) and (name != "lpips" or len(backbones) == 1):
            results[name] = {"mean": fmean(values), "std": pstdev(values)}
    complete = len(rows) == len(setup.images)
    otherwise = (
        "too few images did not diverge"
        if complete and len(scored) < len(rows)
        else ("it needs two images or more" if complete else "the run is not finished")
    )
    tf32 = False if all(row.tf32 is False for row in rows) else None
    return {
        "format_version": FORMAT_VERSION,
        "method": setup.title,
        "dataset": config.dataset.name,
        "shape": list(setup.shape),
        "measurement": config.measurement.name,
        "noise": config.noise and config.noise.name,
        "operator": config.operator.name,
        "m": config.m,
        "complete": complete,
        "count": len(rows),
        "diverged": [row.image.id for row in rows if row.diverged],
        **results,
        "not_computed": {k: reasons.get(k, otherwise) for k, v in results.items() if v is None},
        "nfe": _mean_count([row.nfe for row in rows]),
        "compact_nfe": _mean_count([row.compact_nfe for row in rows]),
        "seconds": sum(row.seconds for row in rows),
        "sign": _signs(scored) if setup.link.even else None,
        "side_information": sorted(setup.needs),
        "prior": {"name": setup.prior_name, "sha256": setup.prior.fingerprint},
        "own_prior": setup.has_own_prior,
        "outside": dict(setup.key.outside),
        "method_weights": setup.method_weights,
        "revision": setup.key.revision,
        "precision": {"network": setup.prior.precision, "tf32": tf32},
        "metric_variants": VARIANTS | {"lpips": backbones.pop() if results["lpips"] else None},
        "versions": versions(),
        "hardware": sorted({row.hardware for row in rows}),
        "images": list_images(setup, rows),
    }
