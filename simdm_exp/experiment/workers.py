"""Worker processes share out the visible GPUs, and the memory of each."""

import math
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

import yaml
from filelock import FileLock, Timeout
from hydra.core.hydra_config import HydraConfig
from hydra.core.override_parser.overrides_parser import OverridesParser
from joblib import effective_n_jobs, parallel_config
from joblib.externals.loky import get_reusable_executor


@contextmanager
def meeting_place() -> Iterator[Path]:
    """A temporary folder for the seats of joblib's workers, who end before it is deleted.

    Idle, they would keep their GPU memory and their locks, and Windows deletes no open file.
    """
    with TemporaryDirectory(ignore_cleanup_errors=True) as folder:  # Windows may let go late
        try:
            yield Path(folder)
        finally:
            get_reusable_executor(reuse=True).shutdown(wait=True)


@cache
def join(meeting: Path, workers: int) -> FileLock | None:
    """Take one of `workers` seats, for as long as this process lives.

    A seat is a lock in the folder `meeting`, so that of a worker that was killed falls free.
    """
    from simdm_exp import hardware

    meeting.mkdir(parents=True, exist_ok=True)
    for index in range(workers):
        with suppress(Timeout):
            seat = FileLock(meeting / f"seat-{index}.lock", thread_local=False)
            seat.acquire(blocking=False)
            hardware.take_seat(hardware.Seat(index, workers, meeting))
            return seat
    hardware.take_seat(hardware.Seat(os.getpid() % workers, workers, meeting))
    return None


def join_sweep() -> None:
    """Under Hydra's joblib launcher, take this worker's share of the machine."""
    hydra = HydraConfig.get()
    if not hydra.launcher._target_.endswith("JoblibLauncher"):
        return
    folder = Path(hydra.runtime.output_dir).parent
    with parallel_config("loky"):  # inside a worker, joblib would otherwise count one
        workers = min(effective_n_jobs(hydra.launcher.n_jobs), _count_jobs(folder))
    if workers > 1:
        join(folder / ".workers", int(workers))


def _count_jobs(sweep: Path) -> float:
    """A job is told only its own values. The sweep's are in the file that Hydra leaves."""
    try:
        hydra = yaml.safe_load((sweep / "multirun.yaml").read_bytes())["hydra"]
    except OSError:
        return math.inf
    stated = [f"{key}={values}" for key, values in (hydra["sweeper"].get("params") or {}).items()]
    overrides = OverridesParser.create().parse_overrides([*stated, *hydra["overrides"]["task"]])
    sweeps = [override for override in overrides if override.is_sweep_override()]
    if not sweeps or not all(o.is_choice_sweep() or o.is_range_sweep() for o in sweeps):
        return math.inf if sweeps else 1
    return math.prod(len(list(override.sweep_string_iterator())) for override in sweeps)
