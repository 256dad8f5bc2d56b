"""joblib's worker processes share out the threads, the visible GPUs, and the memory of each."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

from filelock import FileLock, Timeout
from joblib import parallel_config
from joblib.externals.loky import get_reusable_executor
from joblib.externals.loky.process_executor import TerminatedWorkerError
from joblib.parallel import get_active_backend

from simdm_exp.errors import UserError
from simdm_exp.signals import follow_parent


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


def side_by_side(workers: int) -> parallel_config:
    """For processes on this machine, which end with this one. The caller's own settings win."""
    import torch

    backend = get_active_backend()[0]
    threads = backend.inner_max_num_threads or max(1, torch.get_num_threads() // workers)
    settings = {"initializer": follow_parent, "initargs": (os.getpid(),)}
    if "initializer" in (own := getattr(backend, "backend_kwargs", {})):
        settings = {}
    return parallel_config("loky", inner_max_num_threads=threads, **settings, **own)


@contextmanager
def reporting_deaths() -> Iterator[None]:
    try:
        yield
    except TerminatedWorkerError as error:
        raise UserError(
            "A worker was killed, most likely for want of memory. Run this again with fewer "
            "workers; finished images are kept."
        ) from error
