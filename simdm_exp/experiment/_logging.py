"""Calling a run's logger. The results are safe on disk, whatever a service does.

A logger is called with the folder of a finished run. It may also define `progress(folder)`,
`close()` and `table(name, frame, folder)`.
"""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from simdm_exp.components import Component, build
from simdm_exp.errors import first_line
from simdm_exp.experiment.schema import Config
from simdm_exp.report.summary import read_summary

if TYPE_CHECKING:
    import pandas as pd

log = logging.getLogger(__name__)


class _Guarded:
    """After its first failure, a logger is left alone."""

    def __init__(self, logger: Component | None, folder: Path) -> None:
        self.logger = build(logger, "logger") if logger else None
        self.folder = folder

    def call(self, name: str, *arguments: Any) -> None:
        try:
            if hook := getattr(self.logger, name, None):
                hook(*arguments)
        except Exception as error:
            self.logger = None
            log.warning(
                "The logger failed (%s). The results are in %s.", first_line(error), self.folder
            )


@contextmanager
def logging_run(config: Config, folder: Path) -> Iterator[Callable[[Path], None]]:
    """Gives the function that reports progress."""
    guarded = _Guarded(config.logger, folder)
    try:
        yield lambda folder: guarded.call("progress", folder)
        if (read_summary(folder) or {}).get("complete"):
            guarded.call("__call__", folder)
    finally:
        guarded.call("close")


def log_table(logger: Component | None, name: str, frame: "pd.DataFrame", folder: Path) -> None:
    """The table that ends a sweep, a preset or a benchmark."""
    _Guarded(logger, folder).call("table", name, frame, folder)


def in_group(config: Config, group: str) -> Config:
    """With a logger that files the run under `group`, unless it has its own or takes none."""
    if not config.logger or config.logger.arguments.get("group", "") is not None:
        return config
    return config.model_copy(update={"logger": config.logger.model_copy(update={"group": group})})
