"""joblib's backend for dask.distributed."""

import logging
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from typing import Any

from joblib import effective_n_jobs, parallel_config
from joblib.parallel import get_active_backend

from simdm_exp.errors import UserError, missing_extra

log = logging.getLogger(__name__)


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


@contextmanager
def reporting_lost_tasks() -> Iterator[None]:
    """dask gives up a task that kills several workers in turn, and joblib would wait for ever."""
    backend = get_active_backend()[0]
    if type(backend).__name__ != "DaskDistributedBackend":
        yield
        return

    def submit(call: Any, callback: Callable[[Exception], None]) -> Future[Any]:
        def report(future: Future[Any]) -> None:
            if error := future.exception():
                message = (
                    f"The cluster gave up a piece ({type(error).__name__}), most likely for want "
                    "of memory. Give its workers more; finished images are kept."
                )
                callback(UserError(message))

        future = type(backend).submit(backend, call, callback)
        future.add_done_callback(report)
        return future

    backend.submit = submit
    try:
        yield
    finally:
        vars(backend).pop("submit", None)
