"""Each job's configuration, with the user's overrides checked against it."""

import copy
import inspect
import logging
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from hydra.core.override_parser.overrides_parser import OverridesParser
from omegaconf import OmegaConf

from simdm_exp.components import (
    CONF,
    check_arguments,
    choice_file,
    choices,
    conf_cache,
    read_choice,
    resolve_target,
    suggestion,
)
from simdm_exp.errors import UserError
from simdm_exp.experiment.configure import (
    _compose_unchecked,
    plain_hydra_errors,
    quote_text,
    validate,
)
from simdm_exp.experiment.schema import Config
from simdm_exp.study.presets import OUTSIDE, Block, Job, Table, block_name, merged

log = logging.getLogger(__name__)

OPTIONS = ("experiment", "profile", "data", "methods", "add", "workers", "run", "results_dir")
_LATER_OPTIONS = ("figures", "shipped", "tune", "trials")
PLAIN_GROUPS = ("model", "measurement", "operator", "method")


def configure(job: Job) -> Config:
    """What `compose(job.overrides)` gives, without Hydra's fifth of a second for each job."""
    return _configure(tuple(job.overrides))


@conf_cache
def _configure(overrides: tuple[str, ...]) -> Config:
    own = _parameters(overrides)
    words = [
        "++" * (word.partition("=")[0] in own or word.startswith("method._search_.")) + word
        for word in overrides
    ]
    if any(word.startswith(("+", "~")) for word in words):
        return validate(_compose_unchecked(words))
    raw = OmegaConf.create(_chosen(overrides))
    OmegaConf.set_struct(raw, True)
    with plain_hydra_errors():
        for override in overrides:
            if not _is_group(key := override.partition("=")[0]):
                OmegaConf.update(raw, key, _value(override))
    return validate(raw)


def _parameters(overrides: Sequence[str]) -> set[str]:
    """The keys of an outside method's settings, which no file lists."""
    settings = dict(override.partition("=")[::2] for override in overrides)
    if settings.get("method") != OUTSIDE:
        return set()
    target = resolve_target(settings["method._target_"], "method")
    fields = getattr(target if isinstance(target, type) else type(target), "model_fields", None)
    if fields is None and callable(target):
        fields = inspect.signature(target).parameters
    return {f"method.{name}" for name in fields or ()}


def settable_keys(overrides: Sequence[str]) -> set[str]:
    return {*_keys(_chosen(overrides)), *_parameters(overrides)}


@conf_cache
def _value(override: str) -> Any:
    parsed = OverridesParser.create().parse_override(quote_text(override))
    if parsed.is_sweep_override():
        raise UserError(f"{override} has several values, and a table takes one. Give one.")
    return parsed.value()


def _chosen(overrides: Sequence[str]) -> dict[str, Any]:
    """The settings that the overrides' choices of groups bring."""
    pairs = (override.split("=", 1) for override in overrides)
    groups = {key: name for key, name in pairs if _is_group(key)}
    plain = {g: own for g, name in groups.items() if (own := _plain_choice(g, name))}
    others = tuple(sorted(f"{g}={name}" for g, name in groups.items() if g not in plain))
    return copy.deepcopy(_composed(others) | plain)


@conf_cache
def _is_group(key: str) -> bool:
    return key.isidentifier() and (CONF / key).is_dir()


@conf_cache
def _plain_choice(group: str, name: str) -> Any:
    """Its settings, unless it may reach into other groups, which takes Hydra."""
    text = choice_file(group, name).read_bytes()
    if group in PLAIN_GROUPS and b"@package" not in text:
        return OmegaConf.to_container(read_choice(group, name))
    return None


@conf_cache
def _composed(choices: tuple[str, ...]) -> Any:
    return OmegaConf.to_container(_compose_unchecked(choices))


def _keys(settings: Mapping[str, Any], prefix: str = "") -> Iterator[str]:
    for key, value in settings.items():
        yield prefix + key
        if isinstance(value, dict):
            yield from _keys(value, f"{prefix}{key}.")


def is_selected(job: Job, methods: Sequence[str]) -> bool:
    """A row that the user adds is always run."""
    return not methods or job.added or any(_is_of(job, method) for method in methods)


def _is_of(job: Job, method: str) -> bool:
    if job.settings["method"] == OUTSIDE:
        return method in (job.method, job.settings["method.name"])
    return method in choices("method") and _method_name(job.settings["method"]) == _method_name(
        method
    )


def _method_name(choice: str) -> str:
    """`dps` stands for `dps_n`."""
    return (_plain_choice("method", choice) or {}).get("name", choice)


def checked(tables: Sequence[Table], data: Path | None, methods: Sequence[str] = ()) -> list[Table]:
    """The tables as they will run: each override on the jobs that have its key, and named so.

    Raises for an override that no job has or one cannot take. Nothing is read but `conf/`.
    """
    jobs = [job for table in tables for job in table.jobs]
    for method in methods:
        if not any(_is_of(job, method) for job in jobs):
            choice_file("method", method)
            present = ", ".join(sorted({job.method for job in jobs}))
            raise UserError(f"No row of these tables has method={method}. They have: {present}.")
    known = {key for job in jobs for key in settable_keys(job.overrides)}
    for table in tables:
        require_known(table.changes, known)
    _say_what_data_lacks(jobs, data)

    def block_as_run(block: Block, changes: Mapping[str, str]) -> Block:
        jobs = [_job_as_run(job, changes, data, is_selected(job, methods)) for job in block.jobs]
        config = configure(jobs[0])
        m = config.m if block.m or "measurement.m" in changes else None
        name = block_name(block.topic, config.dataset.size, m)
        for job in (job for job in jobs if job.added):
            if [row[0].label for row in replace(block, jobs=jobs).rows].count(job.label) > 1:
                raise UserError(
                    f"Two rows would be named {job.label}. Write add=LABEL={job.method}."
                )
        return replace(block, m=m, name=name, jobs=jobs)

    return [
        replace(table, blocks=merged(block_as_run(block, table.changes) for block in table.blocks))
        for table in tables
    ]


def require_known(changes: Mapping[str, str], known: set[str] | None = None) -> None:
    known = known or set(_keys(_composed(())))
    for key in changes:
        if key not in known and not key.startswith(("+", "~")):
            hint = (
                suggestion(key, [*known, *OPTIONS, *_LATER_OPTIONS]) or " --help lists the options."
            )
            raise UserError(f"No run of these tables has a setting {key}.{hint}")


def _say_what_data_lacks(jobs: Sequence[Job], data: Path | None) -> None:
    wanted = {job.data_folder for job in jobs if "dataset.root" not in job.settings}
    if not data or not (lacking := sorted(f for f in wanted if not (data / f).exists())):
        return
    problem = f"data={data} has no {' or '.join(lacking)}."
    if len(lacking) == len(wanted):
        raise UserError(f"{problem} Give the folder above, or the images as dataset.root=FOLDER.")
    log.warning("%s Those tables are treated as if no data were given.", problem)


def _job_as_run(job: Job, changes: Mapping[str, str], data: Path | None, selected: bool) -> Job:
    own = settable_keys(job.overrides)
    settings = {
        key: value
        for key, value in job.settings.items()
        if key not in changes or key in own or key.startswith(("+", "~"))
    }
    if data and "dataset.root" not in settings and (data / job.data_folder).exists():
        settings["dataset.root"] = str(data / job.data_folder)
    job = replace(job, settings=settings)
    changed = {key.lstrip("+").partition(".")[0] for key in changes if key in settings}
    if not selected:
        return job
    config = configure(job)
    for group in changed & {"dataset", "model", "operator"}:
        check_arguments(getattr(config, group), group)
    if job.added:
        title = _title(config)
        return replace(job, label=job.label or title)
    return _relabelled(job, config) if changed & {"method", "measurement"} else job


def _title(config: Config) -> str:
    from simdm_exp.experiment.setup import build_link  # these load torch
    from simdm_exp.methods.function import build_method

    link = build_link(config)
    return build_method(config.method).title(link)


def _relabelled(job: Job, config: Config) -> Job:
    """An override can turn DPS-N (probit) into DPS-L. The row must not keep its old name."""
    title = _title(config)
    if not job.unchanged:
        return job
    if (old := _title(configure(replace(job, settings=job.unchanged)))) == title:
        return job
    label = job.label.replace(old, title) if old in job.label else f"{job.label}, as {title}"
    return replace(job, label=label, published_as=label)
