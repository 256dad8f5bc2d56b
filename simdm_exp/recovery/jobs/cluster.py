"""joblib's backend for dask.distributed."""

import logging
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager, suppress
from typing import Any

from joblib import effective_n_jobs, parallel_config
from joblib.parallel import get_active_backend

from simdm_exp.errors import UserError, missing_extra

log = logging.getLogger(__name__)

STALL_SECONDS = 120.0
GAVE_UP = "The cluster gave up a piece ({}), most likely for want of memory. Give its workers more."
PAUSED = "Every worker has paused for want of memory. Start them with a larger --memory-limit."
NO_WORKERS = "The cluster has lost all its workers. Start some again."


@contextmanager
def on_cluster(address: str) -> Iterator[None]:
    """Send the pieces to the workers of a running dask scheduler."""
    try:
        from distributed import Client
    except ImportError as error:
        raise missing_extra("cluster=", "cluster") from error
    try:
        client = Client(address, set_as_default=False)
    except (OSError, ValueError) as error:
        raise UserError(
            f"No dask scheduler answers at cluster={address}. Give the address that "
            "`dask scheduler` prints, such as tcp://HOST:8786."
        ) from error
    with client, parallel_config("dask", client=client):
        try:
            slots = effective_n_jobs()
        except TimeoutError as error:
            raise UserError(
                f"cluster={address} has no workers. Start some with: dask worker {address}"
            ) from error
        if slots == 1:
            log.warning("The cluster has one thread, so joblib does the work here instead.")
        yield


def _backend() -> Any:
    """dask's, if joblib now uses it."""
    backend = get_active_backend()[0]
    return backend if type(backend).__name__ == "DaskDistributedBackend" else None


@contextmanager
def reporting_lost_tasks() -> Iterator[None]:
    """joblib would wait for ever for a task that dask gave up, or that no worker will take."""
    if (backend := _backend()) is None:
        yield
        return
    waiting: dict[Future[Any], Callable[[Exception], None]] = {}

    def fail(future: Future[Any], cause: str) -> None:
        if callback := waiting.pop(future, None):
            callback(UserError(f"{cause} Finished images are kept."))

    def report(future: Future[Any]) -> None:
        if error := future.exception():
            fail(future, GAVE_UP.format(type(error).__name__))
        waiting.pop(future, None)

    def submit(call: Any, callback: Callable[[Exception], None]) -> Future[Any]:
        waiting[future := type(backend).submit(backend, call, callback)] = callback
        future.add_done_callback(report)
        return future

    def watch() -> None:
        moved = time.monotonic()
        while not finished.wait(STALL_SECONDS / 20):
            with suppress(OSError, RuntimeError):  # a scheduler that is gone ends its tasks itself
                workers = backend.client.scheduler_info(n_workers=-1)["workers"].values()
                if not waiting or any(map(_is_active, workers)):
                    moved = time.monotonic()
                elif time.monotonic() - moved > STALL_SECONDS:
                    for future in list(waiting):
                        fail(future, PAUSED if workers else NO_WORKERS)

    backend.submit, finished = submit, threading.Event()
    threading.Thread(target=watch, daemon=True).start()
    try:
        yield
    finally:
        finished.set()
        vars(backend).pop("submit", None)


def _is_active(worker: dict[str, Any]) -> bool:
    """One that has paused still finishes the piece in hand."""
    executing = worker["metrics"].get("task_counts", {}).get("executing")
    return worker["status"] != "paused" or bool(executing)
