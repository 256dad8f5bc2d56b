"""Finding the records to which a metric can be added from their stored estimates."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import torch

from simdm_exp.experiment.record import Identity, Record
from simdm_exp.experiment.schema import Config, Metrics
from simdm_exp.experiment.scoring import Scorer
from simdm_exp.files import user_path
from simdm_exp.report.summary import DISTANCES, metric_variant, pixels_of, read_summary

DOWNLOADED = ("lpips", *DISTANCES)


def run_folder(record: Path, outputs: Path) -> Path | None:
    """Where the record's pictures and estimates are, if they are still there."""
    try:
        run = outputs / (record / "run.txt").read_text().strip()
    except OSError:
        return None
    filed, stored = read_summary(record), read_summary(run)
    same = filed and stored and pixels_of(filed["images"]) == pixels_of(stored["images"])
    return run if same else None


def stored_run(record: Path, config: Config, images: Sequence[Identity]) -> Path | None:
    """The folder that holds an estimate of every image of the record."""
    run = run_folder(record, user_path(config.output_dir))
    return run if run and len(Record(run).finished(images)) == len(images) else None


def requested(summary: dict[str, Any], config: Config) -> list[str]:
    """The metrics with a network that are asked for, and that so many estimates allow."""
    sound = summary["count"] - len(summary["diverged"])
    least = {name: 2 if name in DISTANCES else 1 for name in DOWNLOADED}
    return [name for name in DOWNLOADED if getattr(config.metrics, name) and sound >= least[name]]


class MetricNetworks:
    """Tries once to get each metric's network, so that every run need not wait for a failure."""

    def __init__(self) -> None:
        self._variants: dict[tuple[str, str | None], str] = {}
        self._reasons: dict[tuple[str, str | None], str] = {}

    def would_add_to(self, summary: dict[str, Any], config: Config) -> bool:
        return any(
            self._variants.get(self._tried(name, config))
            not in (None, metric_variant(summary, name))
            for name in requested(summary, config)
        )

    def unavailable(self, config: Config) -> dict[str, str]:
        keys = [self._tried(name, config) for name in DOWNLOADED if getattr(config.metrics, name)]
        return {key[0]: self._reasons[key] for key in keys if key in self._reasons}

    def _tried(self, name: str, config: Config) -> tuple[str, str | None]:
        key = (name, getattr(config.metrics, f"{name}_weights"))
        if key not in self._variants and key not in self._reasons:
            only = Metrics.model_validate({"lpips": False, name: True, f"{name}_weights": key[1]})
            scorer = Scorer(only, torch.device("cpu"))
            if network := scorer.lpips or scorer.feature_networks.get(name):
                self._variants[key] = network.variant
            else:
                self._reasons[key] = scorer.reasons[name]
        return key
