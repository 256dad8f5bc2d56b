"""The settings that a table gives to single rows: tuned ones, and the user's on top of those."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from simdm_exp.components import suggestion
from simdm_exp.errors import UserError
from simdm_exp.experiment.schema import Config
from simdm_exp.study._search_space import ranges_of
from simdm_exp.study._trials import read_tuned
from simdm_exp.study.configs import _is_of, _relabelled, configure, is_selected, settable_keys
from simdm_exp.study.presets import Job, Table

if TYPE_CHECKING:
    from simdm_exp.study._searches import Searches

log = logging.getLogger(__name__)


def names_a_row(key: str) -> bool:
    """Whether an override is for one row, as `dps_l.step` is, and not for every run."""
    group, dot, _ = key.lstrip("+~").partition(".")
    return bool(dot) and group not in (*Config.model_fields, "hydra")


def check_row_changes(tables: Sequence[Table]) -> None:
    """Refuse one that names no row, or that its row cannot take, before anything is run."""
    jobs = [job for table in tables for job in table.jobs]
    for key in tables[0].row_changes if tables else ():
        if not any(_setting_for(job, key) for job in jobs):
            row = key.rpartition(".")[0]
            names = {*(job.method for job in jobs), *(job.label for job in jobs)}
            hint = suggestion(row, {*names, *Config.model_fields}) or " --help lists the options."
            raise UserError(f"No run of these tables has a setting {key}, nor a row {row}.{hint}")
    for table in tables:
        with_row_changes(table)
        for key in (key for key in table.changes if key.startswith("method.")):
            touched = sorted({job.method for job in table.jobs if key in job.settings})
            if touched[1:]:
                log.warning(
                    "%s applies to %s. For one of them alone, write %s.",
                    *(key, ", ".join(touched), touched[0] + key.removeprefix("method")),
                )


def with_row_changes(table: Table) -> Table:
    def changed(job: Job) -> Job:
        own = {name: v for key, v in table.row_changes.items() if (name := _setting_for(job, key))}
        file = own.pop("tuned", job.tuned_file)
        settings: dict[str, Any] = read_tuned(file) if file else {}
        settings = {key: value for key, value in settings.items() if key not in table.changes}
        settings |= {k if k == "samples" else f"method.{k}": value for k, value in own.items()}
        if not settings:
            return job
        if unknown := settings.keys() - settable_keys(job.overrides):
            raise UserError(f"The row {job.label} has no setting {min(unknown)}. Check it.")
        new = replace(job, settings=job.settings | settings, unchanged=job.settings)
        return replace(_relabelled(new, configure(new)), unchanged=job.unchanged)

    return _each_job(table, changed)


def _setting_for(job: Job, key: str) -> str | None:
    """What follows the row's label or method in the key, if it starts with one of them."""
    if key.startswith(f"{job.label}."):
        return key.removeprefix(f"{job.label}.")
    method, _, name = key.partition(".")
    return name if _is_of(job, method) else None


def with_tuned_settings(
    table: Table,
    searches: "Searches",
    data: Path | None = None,
    methods: Sequence[str] = (),
    failures: dict[str, str] | None = None,
) -> Table:
    """Each row with the winner of its search. A row that has none is `untuned`, and is not run.

    Missing searches are made only if there are `failures` in which to note those that fail.
    """
    from simdm_exp.study._tuning import on_validation

    def tuned(job: Job) -> Job:
        given = job.tuned_file or any(
            _setting_for(job, key) == "tuned" for key in table.row_changes
        )
        if job.tuning is None or given:
            return job
        trial = _first_trial(job, table, data)
        config = on_validation(configure(trial))
        if not (ranges := ranges_of(config.method, trial.settings)):
            return job
        try:
            images = searches.inputs.images(configure(job)) or []
            wanted = config, ranges, table.trials, {image.sha256 for image in images}
            search = searches.stored(*wanted)
            searching = failures is not None and trial.key not in failures
            if not search and searching and is_selected(job, methods):
                log.info("Tuning %s for %s.", job.label, table.name)
                search = searches.complete(*wanted)
            if not search:
                return replace(job, untuned=True)
            winner = {f"method.{name}": value for name, value in search.winner.settings.items()}
        except UserError as error:
            if failures is not None:
                failures[trial.key] = str(error)
            return replace(job, untuned=True)
        return replace(job, settings=job.settings | winner, search=search)

    return _each_job(table, tuned) if table.trials else table


def _first_trial(job: Job, table: Table, data: Path | None) -> Job:
    """The row with its `tuning` settings, unless the user has overridden those."""
    own = {key: value for key, value in (job.tuning or {}).items() if key not in table.changes}
    settings = {key: value for key, value in job.settings.items() if key != "seed"} | own
    folder = data and data / "validation" / job.data_folder.split("/")[0]
    if folder and folder.exists():
        settings.setdefault("dataset.validation_root", str(folder))
    return replace(job, settings=settings)


def _each_job(table: Table, change: Callable[[Job], Job]) -> Table:
    blocks = [replace(block, jobs=list(map(change, block.jobs))) for block in table.blocks]
    return replace(table, blocks=blocks)
