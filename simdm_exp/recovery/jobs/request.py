"""From what the user asks for to the job that does it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from simdm_exp.recovery._applicable import refuse_unused
from simdm_exp.recovery._bands import Bands
from simdm_exp.recovery.job import Job
from simdm_exp.recovery.options import Options
from simdm_exp.recovery.scans.job import Scan, is_scan
from simdm_exp.recovery.task import Task
from simdm_exp.recovery.tiles.job import in_tiles
from simdm_exp.settings import explaining


@dataclass(frozen=True, eq=False)
class Request:
    """The inputs as they were given, from which any process can open the same job."""

    matrix: Any
    y: Any
    shape: Sequence[int] | None
    given: Mapping[str, Any]
    judged: bool = True  # as a Task's

    @cached_property
    def options(self) -> Options:
        with explaining():
            return Options.model_validate({**self.given, "shape": self.shape})

    @property
    def is_scan(self) -> bool:
        return is_scan(self.matrix, self.y, self.options)

    def open(self) -> Job:
        refuse_unused(self.matrix, self.options, self.is_scan)  # before any file is read
        if self.is_scan:
            return Scan(self.y, self.options)
        bands = Bands.of(self.y, self.options, self.given, self._task)
        return bands or self._task(self.y, dict(self.given))

    def _task(self, y: Any, given: dict[str, Any]) -> Job:
        task = Task(self.matrix, y, self.shape, given)
        task.judged = self.judged
        return in_tiles(task)
