"""What a run or a sweep says before it starts: its plan at once, and then its costs.

Nothing here imports torch before the plan is printed.
"""

import itertools
import shlex
import sys
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import TYPE_CHECKING, Any

from hydra.core.global_hydra import GlobalHydra
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.experimental.callback import Callback
from omegaconf import DictConfig, open_dict

from simdm_exp._messages import say
from simdm_exp.commands._idle import idle_settings
from simdm_exp.console import under_own_name
from simdm_exp.errors import UserError
from simdm_exp.experiment.configure import plain_hydra_errors, validate
from simdm_exp.experiment.schema import Config
from simdm_exp.terminal import printable

if TYPE_CHECKING:
    from simdm_exp.study._outlook import Lack, Outlook

SUBSTITUTES = {"dataset": "dataset=demo", "model": "model=compact", "metrics": "metrics=basic"}
DEMO_SIDE = 96
KEPT_KEYS = ("dataset.size", "dataset.channels", "dataset.rate")  # they suit any images

typed: list[str] = []  # the command's arguments, before any was quoted for Hydra


def brief_run(config: Config) -> None:
    """Ends the command if the run needs something that cannot be had."""
    say(f"Plan: {_plan(config)}.")
    from simdm_exp.study._outlook import Survey

    _report([Survey().outlook(config)], [config])


class SweepBriefing(Callback):
    def on_multirun_start(self, config: DictConfig, **kwargs: Any) -> None:
        from_launcher = "submitit" in config.hydra.launcher._target_
        configs, varied, count = _sweep(config)
        first = next(configs, None)
        if first is None:
            return
        over = f" over {' and '.join(varied)}" if varied else ""
        say(f"Plan: a sweep of {count} run{'s' * (count > 1)}{over}.\nThe first: {_plan(first)}.")
        from simdm_exp.study._outlook import Survey

        survey, outlooks, surveyed = Survey(elsewhere=from_launcher), [], []
        for job in (first, *configs):
            with suppress(UserError):  # the job reports its own mistake, and the others go on
                outlooks.append(survey.outlook(job))
                surveyed.append(job)
        if outlooks:
            _report(outlooks, surveyed)


def _sweep(base: DictConfig) -> tuple[Iterator[Config], list[str], int]:
    """The valid jobs' configurations, the keys that vary, and the number of jobs."""
    hydra, loader = base.hydra, GlobalHydra.instance().config_loader()
    stated = [f"{key}={values}" for key, values in (hydra.sweeper.get("params") or {}).items()]
    choices: dict[str, list[str]] = {}
    with suppress(UserError), plain_hydra_errors():  # Hydra is about to raise it again
        parser = OverridesParser.create(loader)
        for override in parser.parse_overrides([*stated, *hydra.overrides.task]):
            key = override.get_key_element()
            if override.is_discrete_sweep():
                choices[key] = [f"{key}={value}" for value in override.sweep_string_iterator()]
            elif not override.is_sweep_override():
                choices[key] = [str(override.input_line)]
    jobs = list(itertools.product(*choices.values()))

    def configs() -> Iterator[Config]:
        for overrides in jobs:
            with suppress(UserError), plain_hydra_errors():
                raw = loader.load_sweep_config(base, list(overrides))
                with open_dict(raw):
                    del raw["hydra"]
                yield validate(raw)

    return configs(), [key for key, values in choices.items() if len(values) > 1], len(jobs)


def _plan(config: Config) -> str:
    dataset, (_, height, width) = config.dataset, config.dataset.shape
    count = f"{'up to ' * bool(dataset.root)}{dataset.limit}" if dataset.limit else "the"
    return (
        f"recover {count} {dataset.name} image{'s' * (dataset.limit != 1)} at {height}x{width} "
        f"from {config.m} {config.measurement.name} measurements each, with "
        f"method={config.method.name} and model={config.model.name}"
    ) + f", for {config.seeds} seeds" * (config.seeds > 1)


def _report(outlooks: Sequence["Outlook"], configs: Sequence[Config]) -> None:
    from simdm_exp.experiment.forecast import duration

    lacks = list({lack.title: lack for outlook in outlooks for lack in outlook.lacks}.values())
    lines = [("device", text) for text in dict.fromkeys(outlook.device for outlook in outlooks)]
    lines += [("download", _sized(lack)) for lack in lacks if not lack.obstacle]
    lines += [("missing", _sized(lack)) for lack in lacks if lack.obstacle]
    if not lacks:
        lines.append(("download", "nothing"))
    times = [outlook.seconds for outlook in outlooks]
    if None in times:
        lines.append(("time", "not known before the run starts"))
    else:
        seconds, compact = (sum(o.seconds or 0 for o in outlooks), _with_compact(outlooks))
        faster = f"; with model=compact, {duration(compact)}" if compact else ""
        lines.append(("time", f"roughly {duration(seconds)} from scratch{faster}"))
    say("\n".join(f"  {name:<10}{text}" for name, text in lines))
    for sentence in idle_settings(typed, configs):
        print(printable(f"warning: {sentence}"), file=sys.stderr)
    if blocked := sum(outlook.is_blocked for outlook in outlooks):
        message = _missing([lack for lack in lacks if lack.obstacle], configs[0])
        if blocked == len(outlooks):
            print(printable(f"error: {message}"), file=sys.stderr)
            raise SystemExit(1)
        print(printable(f"warning: {blocked} of the runs will fail. {message}"), file=sys.stderr)


def _with_compact(outlooks: Sequence["Outlook"]) -> float | None:
    if all(outlook.seconds_with_compact is None for outlook in outlooks):
        return None
    return sum(outlook.seconds_with_compact or outlook.seconds or 0 for outlook in outlooks)


def _sized(lack: "Lack") -> str:
    optional = "; the run goes on without it" * bool(lack.obstacle and lack.group == "metrics")
    if lack.size is None:
        return lack.title + ", of unknown size" * (not lack.obstacle) + optional
    unit, length = next(u for u in (("GB", 1e9), ("MB", 1e6), ("kB", 0)) if lack.size >= u[1])
    return f"{lack.title}, {lack.size / (length or 1e3):.3g} {unit}{optional}"


def _missing(lacks: Sequence["Lack"], config: Config) -> str:
    reasons = [f"  {lack.title}: {lack.obstacle}" for lack in lacks]
    command = _command_without({lack.group for lack in lacks}, config)
    return "\n".join(["These are missing:", *reasons, "This command needs none of them:", command])


def _command_without(groups: set[str], config: Config) -> str:
    """The user's command, with what ships in the package in place of those groups."""
    added = []
    if "dataset" in groups:
        groups = groups | {"model"}  # a published network suits only its own images
        height, width = config.dataset.shape[1:]
        if max(height, width) < DEMO_SIDE and not any(w.startswith("dataset.size") for w in typed):
            added.append(f"dataset.size={height}")

    def stays(word: str) -> bool:
        key = word.partition("=")[0].lstrip("+~")
        return key in KEPT_KEYS or key.partition(".")[0] not in groups

    substitutes = [word for group, word in SUBSTITUTES.items() if group in groups]
    words = [*filter(stays, typed), *substitutes, *added]
    return f"  {under_own_name('python run.py')} {shlex.join(words)}"
