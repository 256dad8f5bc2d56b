"""Running what the tables lack, and filing the small part of each record under results/."""

import logging
import math
import shutil
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import yaml

from simdm_exp.errors import UserError
from simdm_exp.experiment.components import build
from simdm_exp.experiment.configure import compose
from simdm_exp.experiment.runner import Run, run
from simdm_exp.experiment.schema import Config
from simdm_exp.files import atomic, write_text
from simdm_exp.methods.daps import Daps
from simdm_exp.methods.dps import Dps
from simdm_exp.report.summary import read_summary
from simdm_exp.settings import is_text_key
from simdm_exp.study.presets import Job, Table, load_profile

log = logging.getLogger(__name__)

BACKWARD_COST = 2.5  # of a forward pass


def collect(
    tables: Sequence[Table], profile: str, records: Path, data: Path | None, methods: Sequence[str]
) -> list[str]:
    """Run the missing jobs, cheapest first, and return a message for each one that failed."""
    wanted = {job.key: job for table in tables for job in table.jobs}
    missing = {
        key: _configure(job, data)
        for key, job in wanted.items()
        if not read_summary(records / key) and (not methods or job.settings["method"] in methods)
    }
    costs = {key: _estimate_seconds(config, profile) for key, config in missing.items()}
    order = sorted(missing, key=costs.__getitem__)
    log.info("%d tables share %d runs; %d are to do:", len(tables), len(wanted), len(order))
    for key in order:
        log.info("  %-48s %-26s %6.1f min", key, wanted[key].label, costs[key] / 60)
    log.info(
        "That is roughly %.1f hours. Interrupt at will; it resumes.", sum(costs.values()) / 3600
    )

    failures = []
    for key in order:
        try:
            result = run(missing[key])
        except UserError as error:
            failures.append(f"{key}: {error}")
            log.warning(failures[-1])
            continue
        if result.summary["complete"]:
            _file(result, records / key)
        del result  # its matrix may hold half of the memory
    return failures


def _configure(job: Job, data: Path | None) -> Config:
    local = data and "dataset.root" not in job.settings and (data / job.data_folder).exists()
    return compose(
        [*job.overrides, *([f"dataset.root={data / job.data_folder}"] if data and local else [])]
    )


def _estimate_seconds(config: Config, profile: str) -> float:
    rates, method, shape = (
        load_profile(profile),
        build(config.method, "method"),
        config.dataset.shape,
    )
    images, root = config.dataset.limit or 100, config.dataset.folder
    if root and root.is_dir():
        images = min(images, sum(1 for path in root.rglob("*") if path.is_file()))
    evaluations = method.planned_nfe(shape)
    products = 2 * evaluations if method.needs or isinstance(method, Dps) else 2
    if isinstance(method, Daps):
        products = 2 * method.levels * method.langevin_steps
    megapixels = (
        evaluations * math.prod(shape[1:]) / 1e6 * (BACKWARD_COST if isinstance(method, Dps) else 1)
    )
    entries = products * config.m * config.n / 1e9
    return images * (
        megapixels * rates["seconds_per_megapixel"] + entries * rates["seconds_per_billion_entries"]
    )


def _file(result: Run, folder: Path) -> None:
    """Keep the figures but no picture, and no more of any path than its last two parts."""
    settings = result.setup.config.resolved()
    write_text(folder / "config.yaml", yaml.safe_dump(_without_places(settings), sort_keys=False))
    write_text(folder / "run.txt", result.folder.name + "\n")
    for name in ("metrics.csv", "summary.json"):  # the summary last: it marks the record as whole
        with atomic(folder / name) as scratch:
            shutil.copyfile(result.folder / name, scratch)


def _without_places(settings: dict[str, Any]) -> dict[str, Any]:
    def shorten(key: str, value: Any) -> Any:
        if isinstance(value, dict):
            return _without_places(value)
        is_path = isinstance(value, str) and is_text_key(key) and key != "url"
        return "/".join(Path(value).parts[-2:]).lstrip("/") if is_path else value

    return {key: shorten(key, value) for key, value in settings.items()}
