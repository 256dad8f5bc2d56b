"""Running what the tables lack, and filing the small part of each record under results/."""

import io
import logging
import math
import shutil
from collections.abc import Iterator, Mapping, Sequence
from contextlib import redirect_stderr
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple

import torch
import yaml
from joblib import Parallel, delayed, parallel_config

from simdm_exp.errors import UserError
from simdm_exp.experiment.components import build
from simdm_exp.experiment.configure import compose
from simdm_exp.experiment.runner import Run, run
from simdm_exp.experiment.schema import Config
from simdm_exp.files import atomic, write_text
from simdm_exp.hardware import GB, choose_device, free_memory
from simdm_exp.report.summary import read_summary
from simdm_exp.sensing.gaussian import SAFE_SHARE
from simdm_exp.settings import is_text_key
from simdm_exp.study.presets import Job, Table, load_profile

log = logging.getLogger(__name__)


class Outcome(NamedTuple):
    key: str
    failure: str | None


def collect(
    tables: Sequence[Table],
    profile: str,
    records: Path,
    data: Path | None,
    methods: Sequence[str],
    workers: int = 1,
) -> list[str]:
    """Run the missing jobs, cheapest first, and return a message for each one that failed.

    Runs whose time a table shows come first, and have the machine to themselves.
    """
    wanted = {job.key: job for table in tables for job in table.jobs}
    timed = {job.key for table in tables if table.timed for job in table.jobs}
    todo = [
        key
        for key, job in wanted.items()
        if not read_summary(records / key) and (not methods or job.settings["method"] in methods)
    ]
    log.info("%d tables share %d runs; %d are to do.", len(tables), len(wanted), len(todo))
    missing = {key: _configure(wanted[key], data) for key in todo}
    costs = {key: _estimate_seconds(config, profile) for key, config in missing.items()}
    order = sorted(missing, key=lambda key: (key not in timed, costs[key]))
    for key in order:
        log.info("  %-48s %-26s %6.1f min", key, wanted[key].label, costs[key] / 60)
    log.info(
        "That is roughly %.1f hours. Interrupt at will; it resumes.", sum(costs.values()) / 3600
    )

    alone = [key for key in order if key in timed or workers == 1]
    together = {
        records / key: _sharing_memory(missing[key], workers) for key in order if key not in alone
    }
    failures = []
    outcomes = chain(
        (_attempt(missing[key], records / key) for key in alone),
        _side_by_side(together, workers),
    )
    for done, (key, failure) in enumerate(outcomes, start=1):
        log.info("Run %d of %d, %s: %s", done, len(order), key, failure or "done")
        if failure:
            failures.append(f"{key}: {failure}")
    return failures


def _attempt(config: Config, folder: Path) -> Outcome:
    try:
        result = run(config)
    except UserError as error:
        return Outcome(folder.name, str(error))
    if result.summary["complete"]:
        _file(result, folder)
    return Outcome(folder.name, None)


def _attempt_quietly(config: Config, folder: Path) -> Outcome:
    """Progress bars of several processes would overwrite each other."""
    with redirect_stderr(io.StringIO()):
        return _attempt(config, folder)


def _side_by_side(configs: Mapping[Path, Config], workers: int) -> Iterator[Outcome]:
    """A small network runs faster as several processes than as several threads."""
    if not configs:
        return
    threads = max(1, torch.get_num_threads() // workers)
    tasks = (
        delayed(_attempt_quietly)(config, folder.resolve()) for folder, config in configs.items()
    )
    with parallel_config("loky", inner_max_num_threads=threads):
        yield from Parallel(workers, batch_size=1, return_as="generator_unordered")(tasks)


def _configure(job: Job, data: Path | None) -> Config:
    overrides = job.overrides
    if data and "dataset.root" not in job.settings and (data / job.data_folder).exists():
        overrides.append(f"dataset.root={data / job.data_folder}")
    return compose(overrides)


def _sharing_memory(config: Config, workers: int) -> Config:
    """Left to themselves, the workers would each take most of the free memory for A."""
    if config.operator.arguments.get("memory_gb") != "auto":
        return config
    share = SAFE_SHARE * free_memory(choose_device(config.device)) / workers
    operator = config.operator.model_copy(update={"memory_gb": round(share / GB, 1)})
    return config.model_copy(update={"operator": operator})


def _estimate_seconds(config: Config, profile: str) -> float:
    rates, shape = load_profile(profile), config.dataset.shape
    images, root = config.dataset.limit or 100, config.dataset.folder
    if root and root.is_dir():
        images = min(images, sum(1 for path in root.rglob("*") if path.is_file()))
    work = build(config.method, "method").planned_work(shape, config.m)
    megapixels = work.forward_passes * math.prod(shape[1:]) / 1e6
    entries = (work.products + 1) * config.m * config.n / 1e9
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
