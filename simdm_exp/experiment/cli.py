"""The `simdm` command, which `run.py` calls too."""

import os
import sys

import hydra
from hydra.core.hydra_config import HydraConfig
from hydra.types import RunMode
from omegaconf import DictConfig

from simdm_exp.console import reporting_mistakes, show_log
from simdm_exp.experiment.components import CONF
from simdm_exp.experiment.configure import help_text, plain_hydra_errors, quote_text, validate
from simdm_exp.experiment.sweep import recording_outcome


def main() -> None:
    if any(argument.startswith("experiment=") for argument in sys.argv):
        from simdm_exp.study import cli

        with reporting_mistakes():
            cli.main(sys.argv[1:])
        return
    if [argument for argument in sys.argv[1:] if argument.startswith("-")] in (["-h"], ["--help"]):
        with reporting_mistakes():
            print(help_text([argument for argument in sys.argv[1:] if argument[:1] != "-"]))
        return
    sweeping = bool({"-m", "--multirun"} & set(sys.argv))
    sys.argv[1:] = [quote_text(argument, sweeping) for argument in sys.argv[1:]]
    os.environ["HYDRA_FULL_ERROR"] = "1"  # Hydra then raises its errors, and we word them
    with reporting_mistakes(), plain_hydra_errors():
        hydra.main(str(CONF), "config", version_base="1.3")(_job)()


def _job(raw: DictConfig) -> None:
    show_log()  # a launcher may run this in a new process
    if HydraConfig.get().mode != RunMode.MULTIRUN:
        with reporting_mistakes():  # here, or Hydra would add a line of its own
            _run(raw)
        return
    with recording_outcome() as outcome:
        outcome["folder"] = _run(raw)


def _run(raw: DictConfig) -> str:
    config = validate(raw)

    from simdm_exp.experiment.runner import run
    from simdm_exp.report.console import describe_run

    result = run(config)
    print(describe_run(result.summary, result.folder))
    return str(result.folder.resolve())
