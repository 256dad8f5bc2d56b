"""Sweeps (`-m`): every job runs whatever the others do, and one table sums them up."""

import json
import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from hydra.core.hydra_config import HydraConfig
from hydra.experimental.callback import Callback
from omegaconf import DictConfig

from simdm_exp.components import Component
from simdm_exp.console import explanation, one_line
from simdm_exp.errors import UserError
from simdm_exp.files import require_writable, write_text

OUTCOME = "outcome.json"
# Jobs may share a subfolder, and an earlier sweep the whole folder. This one is emptied first.
_OUTCOMES = ".outcomes"


@contextmanager
def recording_outcome() -> Iterator[dict[str, Any]]:
    """A job's result goes to a file, since a launcher may run the job on another machine."""
    job = HydraConfig.get()
    overrides = dict(override.partition("=")[::2] for override in job.overrides.task)
    outcome: dict[str, Any] = {"number": job.job.num, "overrides": overrides}
    try:
        yield outcome
    except Exception as error:
        if (message := explanation(error)) is None:
            traceback.print_exc()
        outcome["error"] = message or one_line(error) or type(error).__name__
        print(f"error in job {job.job.num}: {outcome['error']}", file=sys.stderr)
    write_text(Path(job.runtime.output_dir) / OUTCOME, json.dumps(outcome))
    folder = Path(job.runtime.cwd, job.sweep.dir, _OUTCOMES)
    write_text(folder / f"{job.job.num}.json", json.dumps(outcome))


class SweepSummary(Callback):
    """Hydra turns a callback's exceptions into warnings, so these end with SystemExit."""

    def on_multirun_start(self, config: DictConfig, **kwargs: Any) -> None:
        try:
            require_writable(Path(config.hydra.sweep.dir))
        except UserError as error:
            sys.exit(f"error: {error}")
        for file in Path(config.hydra.sweep.dir, _OUTCOMES).glob("*.json"):
            file.unlink()

    def on_multirun_end(self, config: DictConfig, **kwargs: Any) -> None:
        folder = Path(config.hydra.sweep.dir)
        outcomes = [json.loads(file.read_bytes()) for file in (folder / _OUTCOMES).glob("*.json")]
        outcomes.sort(key=lambda outcome: outcome["number"])
        failed = sum("error" in outcome for outcome in outcomes)
        try:
            from simdm_exp.report.sweep import summarize_sweep

            if outcomes:
                print(summarize_sweep(outcomes, folder))
                _log_summary(outcomes, folder)
        finally:
            if failed:
                sys.exit(f"error: {failed} of {len(outcomes)} jobs failed. The reasons are above.")


def _log_summary(outcomes: list[dict[str, Any]], folder: Path) -> None:
    """With the logger of the first job that has one."""
    if logger := next((o["logger"] for o in outcomes if o.get("logger")), None):
        import pandas as pd

        from simdm_exp.experiment._logging import log_table

        frame = pd.read_csv(folder / "summary.csv")
        log_table(Component.model_validate(logger), "sweep", frame, folder)
