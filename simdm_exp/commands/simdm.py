"""The `simdm` command, which `run.py` calls too."""

import os
import sys
from contextlib import chdir
from importlib import import_module
from pathlib import Path

import hydra
from hydra.core.hydra_config import HydraConfig
from hydra.types import RunMode
from omegaconf import DictConfig

from simdm_exp._messages import each_warning_once
from simdm_exp.address_space import require_room_for_libraries
from simdm_exp.commands import _briefing
from simdm_exp.commands.hydra_parser import help_as_text, split_config_dir
from simdm_exp.components import CONF, config_dir
from simdm_exp.console import VERSION, reporting_mistakes, show_log, under_own_name
from simdm_exp.experiment._symbols import refuse_paper_symbols
from simdm_exp.experiment.configure import help_text, plain_hydra_errors, quote_text, validate
from simdm_exp.experiment.schema import Config
from simdm_exp.experiment.sweep import recording_outcome
from simdm_exp.files import user_path
from simdm_exp.terminal import printable

_SWEEP_OPTIONS = {"-m", "--multirun"}
_SUBCOMMANDS = {"doctor": "doctor", "predict": "_predict", "tune": "_tune", "verify": "_verify"}


def main() -> None:
    options = [argument for argument in sys.argv[1:] if argument.startswith("-")]
    with reporting_mistakes():
        if "--version" in options:
            print(VERSION)
            return
        if not {"-h", "--help"} & set(options):
            require_room_for_libraries()
        if sys.argv[1:] and (module := _SUBCOMMANDS.get(sys.argv[1])):
            import_module(f"simdm_exp.commands.{module}").main(sys.argv[2:])
            return
        refuse_paper_symbols(sys.argv[1:])
        if any(argument.startswith("experiment=") for argument in sys.argv):
            from simdm_exp.commands import tables

            tables.main(sys.argv[1:])
            return
        folder, arguments = split_config_dir(sys.argv[1:])
        if options in (["-h"], ["--help"]):
            print(under_own_name(help_text([word for word in sys.argv[1:] if word not in options])))
            return
    # Hydra's parser takes no option between two overrides.
    keys = {word.partition("=")[0].lstrip("+") for word in arguments}
    sweeping = bool({*_SWEEP_OPTIONS, "hydra/launcher"} & keys)  # Hydra launches only sweeps
    arguments = ["-m"] * sweeping + [word for word in arguments if word not in _SWEEP_OPTIONS]
    _briefing.typed[:] = [*[f"--config-dir={folder}"] * bool(folder), *arguments]
    sys.argv[1:] = [quote_text(argument, sweeping) for argument in arguments]
    if "hydra.run.dir" in keys and "output_dir" not in keys and not sweeping:
        sys.argv.append("output_dir=${hydra:runtime.output_dir}")
    if folder:
        sys.argv.insert(1, f"--config-dir={user_path(folder)}")
    os.environ["HYDRA_FULL_ERROR"] = "1"  # Hydra then raises its errors, and we word them
    with (
        reporting_mistakes(),
        plain_hydra_errors(),
        help_as_text(),
        config_dir(folder),
        each_warning_once(),
    ):
        hydra.main(str(CONF), "config", version_base="1.3")(_job)()


def _job(raw: DictConfig) -> None:
    show_log()  # a launcher may run this in a new process
    # Under hydra.job.chdir too, paths mean what they did where the command was typed.
    with chdir(HydraConfig.get().runtime.cwd):
        if HydraConfig.get().mode == RunMode.MULTIRUN:
            _job_of_sweep(raw)
            return
        with reporting_mistakes():  # here, or Hydra would add a line of its own
            _briefing.brief_run(config := validate(raw))
            _run(config)


def _job_of_sweep(raw: DictConfig) -> None:
    from simdm_exp.experiment._logging import in_group
    from simdm_exp.experiment.workers import join_sweep

    with recording_outcome() as outcome:
        join_sweep()
        config = in_group(validate(raw), f"sweep-{Path(HydraConfig.get().sweep.dir).name}")
        outcome["logger"] = config.logger and config.logger.model_dump(by_alias=True)
        folders = [str(folder.resolve()) for folder in _run(config)]
        outcome |= {"folder": folders[0], "folders": folders}


def _run(config: Config) -> list[Path]:
    """The record of each seed."""
    from simdm_exp.experiment.forecast import _already_briefed
    from simdm_exp.experiment.runner import run
    from simdm_exp.report.console import describe_run
    from simdm_exp.study._outlook import OPERATIONS_PER_PIXEL

    folders = []
    for seeded in config.each_seed():
        with _already_briefed(config.model.name in OPERATIONS_PER_PIXEL):
            result = run(seeded)
        summary = result.summary
        folders.append(result.folder)
        del result  # its network and its A, before the next are loaded
    if folders[1:]:
        from simdm_exp.report._pooling import pooled_summary

        summary = pooled_summary(folders) or summary
    print(printable(describe_run(summary, folders[0])))
    return folders
