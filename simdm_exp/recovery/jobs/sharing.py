"""Sharing a job's pieces out among joblib's workers, on this machine or on a cluster."""

import os
import threading
import uuid
import warnings
from collections.abc import Generator, Iterator, Sequence
from contextlib import ExitStack, chdir, closing, nullcontext
from pathlib import Path
from typing import Any, NamedTuple

from joblib import Parallel, delayed, effective_n_jobs
from joblib.parallel import LokyBackend, get_active_backend

from simdm_exp import workers
from simdm_exp.errors import UserError
from simdm_exp.methods._sensor import Sensor
from simdm_exp.recovery._log_relay import LogRelay, captured_logs
from simdm_exp.recovery.job import Job
from simdm_exp.recovery.jobs.cluster import reporting_lost_tasks
from simdm_exp.recovery.jobs.identity import code_digest
from simdm_exp.recovery.jobs.request import Request
from simdm_exp.recovery.result import Recovery

_turn = threading.Lock()  # a job is not made for threads, and torch has its own
_lent: dict[str, Job] = {}  # by this process, to a backend of threads
_opened: dict[str, Job] = {}  # by this worker: only the latest


class WorkerPool(NamedTuple):
    size: int
    local: bool  # processes that are started here, and share this machine's memory

    @classmethod
    def of(cls, request: Request, pieces: int) -> "WorkerPool":
        """Without `workers`, as many as the caller's `joblib.parallel_config` has, if any."""
        asked = request.given.get("workers") and request.options.workers
        count = 1 if asked == 1 else effective_n_jobs(asked)
        if count > 1 and not isinstance(get_active_backend()[0], LokyBackend):
            return cls(count, local=False)
        return cls(max(1, min(count, pieces)), local=True)


class _Order(NamedTuple):
    """What a worker is told, beside A and y."""

    token: str
    request: Request
    directory: Path
    code: str
    seats: tuple[Path, int] | None
    sensor: Sensor | None  # which the job's pieces share


def solved(
    request: Request, job: Job, pieces: Sequence[int], pool: WorkerPool
) -> Generator[Recovery, None, None]:
    """These pieces, in order."""
    if pool.size == 1 or not pieces:
        yield from map(job.solve, pieces)
        return
    token, relay = uuid.uuid4().hex, LogRelay()
    with ExitStack() as stack:
        _lent[token] = job
        stack.callback(_lent.pop, token)
        seats = (stack.enter_context(workers.meeting_place()), pool.size) if pool.local else None
        # A and y go as arguments of their own, which backends send once if they are large.
        rest = Request(None, None, request.shape, request.given, request.judged)
        order = _Order(token, rest, Path.cwd(), code_digest(), seats, vars(job).get("shared"))
        calls = (delayed(_solve)(order, request.matrix, request.y, piece) for piece in pieces)
        stack.enter_context(workers.reporting_deaths())
        stack.enter_context(reporting_lost_tasks())
        for recovery, heard in stack.enter_context(closing(_results(calls, pool))):
            relay.repeat(heard)
            yield recovery


def _results(calls: Iterator[Any], pool: WorkerPool) -> Generator[Any, None, None]:
    # The caller's own use of joblib between two results must not meet our configuration.
    with workers.side_by_side(pool.size) if pool.local else nullcontext():
        streams = get_active_backend()[0].supports_return_generator
        parallel = Parallel(pool.size, batch_size=1, return_as="generator" if streams else "list")
    results = parallel(calls)
    try:
        for result in results:  # noqa: UP028 (`yield from` would close it, with joblib's warning)
            yield result
    finally:
        with warnings.catch_warnings(action="ignore"):
            getattr(results, "close", list)()


def _solve(order: _Order, matrix: Any, y: Any, piece: int) -> tuple[Recovery, list[Any]]:
    with _turn:
        if order.token in _lent:
            return _lent[order.token].solve(piece), []
        # On a cluster, arrays need no shared folder. Files do, and will be missed by name.
        with chdir(order.directory) if os.path.isdir(order.directory) else nullcontext():  # noqa: PTH112
            if order.token not in _opened:
                _opened.clear()
                _opened[order.token] = _open(order, matrix, y)
            with captured_logs() as heard:
                return _opened[order.token].solve(piece), heard


def _open(order: _Order, matrix: Any, y: Any) -> Job:
    if order.code != code_digest():
        raise UserError("A worker has another version of simdm. Install the same one everywhere.")
    if order.seats:
        workers.join(*order.seats)
    request = order.request
    with captured_logs():  # the first process has said all this
        job = Request(matrix, y, request.shape, request.given, request.judged).open()
        _ = job.pieces
    if order.sensor:
        job.shared = order.sensor
    return job
