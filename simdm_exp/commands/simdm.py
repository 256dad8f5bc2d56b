"""The `simdm` command, which `run.py` calls too."""

import os
import sys
from importlib import import_module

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
_SUBCOMMANDS = {"doctor": "doctor", "predict": "_predict", "verify": "_verify"}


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
    sweeping = bool(_SWEEP_OPTIONS & set(arguments))
    arguments = ["-m"] * sweeping + [word for word in arguments if word not in _SWEEP_OPTIONS]
    _briefing.typed[:] = [*[f"--config-dir={folder}"] * bool(folder), *arguments]
    sys.argv[1:] = [quote_text(argument, sweeping) for argument in arguments]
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
    if HydraConfig.get().mode != RunMode.MULTIRUN:
        with reporting_mistakes():  # here, or Hydra would add a line of its own
            _briefing.brief_run(config := validate(raw))
            _run(config)
        return
    from simdm_exp.experiment.workers import join_sweep

    with recording_outcome() as outcome:
        join_sweep()
        outcome["folder"] = _run(validate(raw))


def _run(config: Config) -> str:
    from simdm_exp.experiment.forecast import _already_briefed
    from simdm_exp.experiment.runner import run
    from simdm_exp.report.console import describe_run
    from simdm_exp.study._outlook import OPERATIONS_PER_PIXEL

    with _already_briefed(config.model.name in OPERATIONS_PER_PIXEL):
        result = run(config)
    print(printable(describe_run(result.summary, result.folder)))
    return str(result.folder.resolve())
