"""Running what the tables lack, and filing the small part of each record under results/."""

import io
import logging
import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import redirect_stderr
from dataclasses import dataclass, replace
from itertools import chain
from pathlib import Path
from typing import NamedTuple

import torch
from joblib import Parallel, delayed

from simdm_exp import hardware
from simdm_exp import workers as seats
from simdm_exp.errors import UserError
from simdm_exp.experiment._logging import in_group
from simdm_exp.experiment.forecast import cpu_warning, duration
from simdm_exp.experiment.runner import run
from simdm_exp.experiment.schema import Config
from simdm_exp.files import user_path
from simdm_exp.study._limits import without_limit_warning
from simdm_exp.study.archive import Archive, file_record
from simdm_exp.study.configs import checked, configure, is_selected
from simdm_exp.study.estimate import estimate_seconds, is_slow_on_this_device
from simdm_exp.study.inputs import Inputs, Missing
from simdm_exp.study.presets import Job, Table
from simdm_exp.study.rescoring import MetricNetworks, requested, run_folder, stored_run

log = logging.getLogger(__name__)


class Outcome(NamedTuple):
    key: str
    failure: str | None


@dataclass(frozen=True)
class Task:
    label: str
    config: Config
    record: Path
    alone: bool = False  # a table shows its time
    seconds: float = 0
    stored_run: Path | None = None  # if only metrics are to be added to its estimates
    unavailable: Mapping[str, str] | None = None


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
    archive = Archive(records, Inputs())
    return fill(checked(tables, data, methods), profile, archive, methods, workers)


def fill(
    tables: Sequence[Table], profile: str, archive: Archive, methods: Sequence[str], workers: int
) -> list[str]:
    """`collect`, for tables that are already checked."""
    wanted = {
        (job.key, *job.places): job for table in tables for job in table.jobs if not job.untuned
    }
    timed = {job.key for table in tables if table.timed for job in table.jobs}
    selected = [job for job in wanted.values() if is_selected(job, methods)]
    failures = _fetch_inputs(selected, archive)
    for reason in dict.fromkeys(failures.values()):
        log.warning("%d runs cannot start. %s", list(failures.values()).count(reason), reason)
    ready = [job for job in selected if job.key not in failures]
    groups = {job.key: table.name for table in reversed(tables) for job in table.jobs}
    tasks = _plan(ready, timed, profile, archive, groups)
    fresh = sum(not task.stored_run for task in tasks)
    borrowing = any(record.is_borrowed for record in archive.records)
    log.info(
        "The tables hold %d runs. %d are stored ones, from %s, and %d are computed now.",
        len(selected),
        sum(bool(archive.matching(job)) for job in ready),
        f"{archive.folder}{' and the shipped records' * borrowing}",
        fresh,
    )
    _show(tasks)

    alone = [task for task in tasks if task.alone or workers == 1]
    together = [task for task in tasks if not (task.alone or workers == 1)]
    outcomes = chain(map(_attempt, alone), _side_by_side(together, workers))
    for done, (key, failure) in enumerate(outcomes, start=1):
        log.info("Run %d of %d, %s: %s", done, len(tasks), key, failure or "done")
        if failure:
            failures[key] = failure
    return [f"{key}: {failure}" for key, failure in failures.items()]


def _fetch_inputs(jobs: Sequence[Job], archive: Archive) -> dict[str, str]:
    """Get the images and weights of the jobs that have work to do, and say why any cannot.

    Stored records need neither. But once images are here, they may show a record to be of others.
    """
    failures: dict[str, str] = {}
    waiting = list(jobs)
    while busy := [job for job in waiting if _has_work(job, archive)]:
        waiting = [job for job in waiting if job not in busy]
        for job in busy:
            try:
                archive.inputs.images(configure(job), fetch=True)
                archive.inputs.network(configure(job), fetch=True)
            except Missing as error:
                failures[job.key] = str(error)
    return failures


def _has_work(job: Job, archive: Archive) -> bool:
    """Whether it has no record, or has one whose estimates may give a metric that it lacks."""
    if not (found := archive.matching(job)):
        return True
    config, record = configure(job), found[0]
    return (
        not all(record.summary[name] for name in requested(record.summary, config))
        and not (record.is_borrowed or record.settings["dataset"]["root"])
        and bool(run_folder(archive.folder / record.name, user_path(config.output_dir)))
    )


def _plan(
    jobs: Sequence[Job], timed: set[str], profile: str, archive: Archive, groups: Mapping[str, str]
) -> list[Task]:
    tasks: dict[Path, Task] = {}
    metrics, slow, beyond_repair = MetricNetworks(), [], set()
    for job in jobs:
        config = in_group(archive.inputs.pinned(configure(job)), groups[job.key])
        found = archive.matching(job)
        if (images := archive.inputs.images(config)) is None:
            continue  # it is stored, and nothing can be added without its images
        if found and found[0].is_borrowed:
            continue
        if found:
            folder = archive.folder / found[0].name
            summary, estimates = found[0].summary, stored_run(folder, config, images)
            if estimates and metrics.would_add_to(summary, config):
                tasks[folder] = Task(job.label, config, folder, stored_run=estimates)
            elif not estimates and not all(summary[name] for name in requested(summary, config)):
                beyond_repair.add(folder)
            continue
        network = archive.inputs.network(config, fetch=True, costed=True)
        assert network
        seconds = estimate_seconds(config, len(images), network, profile)
        folder = archive.folder / archive.free_name(job, promised=tasks)
        tasks[folder] = Task(job.label, config, folder, job.key in timed, seconds)
        slow += [tasks[folder]] * is_slow_on_this_device(config, network)
    if beyond_repair:
        log.info(
            "%d records lack LPIPS or a Fréchet distance, and their estimates are not in "
            "output_dir. Delete a record's folder to measure it again.",
            len(beyond_repair),
        )
    if slow:
        models = ",".join(sorted({task.config.model.name for task in slow}))
        log.warning(cpu_warning(models, sum(t.seconds for t in slow), slow[0].config.device))
    order = sorted(tasks.values(), key=lambda task: (not task.alone, task.seconds))
    return [replace(task, unavailable=metrics.unavailable(task.config)) for task in order]


def _show(tasks: Sequence[Task]) -> None:
    for task in tasks:
        cost = "metrics only" if task.stored_run else f"{task.seconds / 60:8.1f} min"
        log.info("  %-48s %-26s %s", task.record.name, task.label, cost)
    if total := sum(task.seconds for task in tasks):
        log.info("That is roughly %s. Interrupt at will; it resumes.", duration(total))


@without_limit_warning()
def _attempt(task: Task) -> Outcome:
    try:
        result = run(task.config, task.stored_run, task.unavailable)
        folder, complete = result.folder, result.summary["complete"]
        del result
        if complete:
            file_record(task.config, folder, task.record)
        failure = None
    except UserError as error:
        failure = str(error)
    hardware.release_memory()  # the next run, here or in a worker, budgets what is free
    return Outcome(task.record.name, failure)


def _attempt_as_worker(task: Task, meeting: Path, workers: int, directory: Path) -> Outcome:
    os.chdir(directory)
    seats.join(meeting, workers)
    with redirect_stderr(io.StringIO()):  # several progress bars would overwrite each other
        return _attempt(task)


def _side_by_side(tasks: Sequence[Task], workers: int) -> Iterator[Outcome]:
    """A small network runs faster as several processes than as several threads."""
    workers = min(workers, len(tasks))
    if workers < 2:
        yield from map(_attempt, tasks)
        return
    device = hardware.choose_device(tasks[0].config.device)
    gpus = torch.cuda.device_count() if device == torch.device("cuda") else 0
    where = f"{gpus} GPUs" if gpus > 1 else device
    log.info("%d workers share %s.", workers, where)
    with seats.meeting_place() as meeting, seats.side_by_side(workers), seats.reporting_deaths():
        calls = (delayed(_attempt_as_worker)(t, meeting, workers, Path.cwd()) for t in tasks)
        yield from Parallel(workers, batch_size=1, return_as="generator_unordered")(calls)
