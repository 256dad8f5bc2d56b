"""Tuning a method on the validation images, one run for each trial."""

import io
import logging
from collections.abc import Mapping
from contextlib import redirect_stderr, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from simdm_exp._messages import without_log
from simdm_exp.data.downloads import only_cached
from simdm_exp.errors import UserError
from simdm_exp.experiment._logging import in_group, log_table
from simdm_exp.experiment.runner import run
from simdm_exp.experiment.schema import Config, Metrics
from simdm_exp.experiment.setup import build_link, load_samples
from simdm_exp.files import require_writable, user_path
from simdm_exp.methods.function import build_method
from simdm_exp.report._pooling import pooled_summary
from simdm_exp.report.summary import headline
from simdm_exp.study._search_space import (
    Point,
    Range,
    can_be_widened,
    present_value,
    propose,
    with_settings,
)
from simdm_exp.study._trials import FIGURES, Search, Trial, write_tuned
from simdm_exp.study.archive import Stored, without_places

log = logging.getLogger(__name__)

IMAGES = 8
SEED = 1000  # so that A is not one of those that are reported


def on_validation(config: Config, metric: str = "psnr", seed: int | None = None) -> Config:
    """The first trial of a search for this run's settings."""
    dataset = config.dataset
    count = dataset.validation_limit or min(dataset.limit or IMAGES, IMAGES)
    scored = Metrics(lpips=metric == "lpips", lpips_weights=config.metrics.lpips_weights)
    update = {
        "dataset": dataset.model_copy(update={"split": "validation", "validation_limit": count}),
        "seed": SEED if seed is None else seed,
        "metrics": scored,
        "output_dir": str(user_path(config.output_dir) / "trials"),
    }
    return config.model_copy(update=update)


def tune(
    config: Config,
    ranges: dict[str, Range],
    trials: int,
    folder: Path,
    metric: str = "psnr",
    earlier: Search | None = None,
) -> Search:
    """Carry `earlier`, or a new search, on to so many trials, and keep it in `folder`.

    `config` comes from `on_validation`. The first trial has the method's present settings.
    """
    require_writable(folder)
    _check_ends(config, ranges)
    _refuse_reported_images(config)
    config, search = in_group(config, folder.name), earlier
    outputs = user_path(config.output_dir)
    if search is None:
        defaults = {name: present_value(config.method, name) for name in ranges}
        summary = _run_trial(config, metric)
        settings = without_places(config.resolved())
        search = Search(metric, ranges, settings, summary, (_trial(defaults, summary),))
        _note(search, trials)
    search.write(folder)
    while len(search.trials) < trials:
        point = propose(ranges, [(trial.settings, search.merit(trial)) for trial in search.trials])
        with without_log():
            summary = _run_trial(with_settings(config, point), metric)
        search = replace(search, trials=(*search.trials, _trial(point, summary)))
        search.write(folder)
        _note(search, trials)
    search = search.first(trials)
    write_tuned(search.winner.settings, folder / "tuned.yaml")
    for name, value in search.winner.settings.items():
        if can_be_widened(config.method, name, within := ranges[name], value):
            log.warning(
                "%s does best at method.%s=%s, at the edge of the range from %g to %g. "
                "A wider range may do better.",
                *(search.summary["method"], name, value, within.low, within.high),
            )
    log_table(config.logger, f"{folder.name}-trials", pd.read_csv(folder / "trials.csv"), outputs)
    return search


def as_record(search: Search, name: str) -> Stored:
    """Its first trial, by which an archive can tell which runs it is a search for."""
    return Stored(name, search.settings, search.summary)


def as_overrides(settings: Mapping[str, Any]) -> str:
    return " ".join(f"method.{name}={value}" for name, value in settings.items())


def _run_trial(config: Config, metric: str) -> dict[str, Any]:
    folders = []
    for seeded in config.each_seed():
        with redirect_stderr(io.StringIO()):  # a bar for each trial would bury the trials' lines
            folders.append(run(seeded).folder)
    summary = pooled_summary(folders) or {}
    if reason := metric == "lpips" and summary["not_computed"].get(metric):
        raise UserError(f"metric=lpips cannot be computed: {reason}")
    return _plain(summary)


def _plain(value: Any) -> Any:
    """Without NumPy's numbers, which YAML cannot hold."""
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    return float(value) if isinstance(value, float) else value


def _trial(settings: Point, summary: dict[str, Any]) -> Trial:
    """Rounded as in trials.csv, so that a resumed search sees the same figures."""
    figures = headline(summary)
    return Trial(settings, {k: float(f"{figures[k]:.8g}") for k in FIGURES if k in figures})


def _note(search: Search, trials: int) -> None:
    settings, figures = search.trials[-1]
    score = "diverged" if figures["diverged"] else f"{search.metric} {figures[search.metric]:.4g}"
    log.info("Trial %d of %d, %s: %s", len(search.trials), trials, as_overrides(settings), score)


def _check_ends(config: Config, ranges: Mapping[str, Range]) -> None:
    """Refuse a range that holds values which the method does not take, before any trial."""
    link = build_link(config)
    build_method(config.method).check(link, config.dataset.shape)
    for name, within in ranges.items():
        for value in within.choices or (within.low, within.high):
            try:
                build_method(with_settings(config, {name: value}).method)
            except UserError as error:
                raise UserError(
                    f"The search range of method.{name} is not valid. {error}"
                ) from error


def _refuse_reported_images(config: Config) -> None:
    """Only a folder that the user names can hold them."""
    if not config.dataset.validation_root:
        return
    tuned = {image.sha256 for image in load_samples(config.dataset)}
    shared = []
    with suppress(UserError), only_cached(), without_log():
        reported = load_samples(config.dataset.model_copy(update={"split": "test"}))
        shared = [image.id for image in reported if image.sha256 in tuned]
    if shared:
        raise UserError(
            f"dataset.validation_root={config.dataset.validation_root} holds {len(shared)} of the "
            f"reported images, such as {shared[0]}. Tune on other images."
        )
