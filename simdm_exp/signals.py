"""Stopping a command tidily, whoever asks for it."""

import os
import signal
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any

WATCH_SECONDS = 0.5


@contextmanager
def _handling(numbers: Sequence[int], handler: Callable[[int, Any], None]) -> Iterator[None]:
    allowed = threading.current_thread() is threading.main_thread()
    before = {number: signal.signal(number, handler) for number in numbers if allowed}
    try:
        yield
    finally:
        for number, earlier in before.items():
            signal.signal(number, earlier)


@contextmanager
def termination_as_interrupt() -> Iterator[None]:
    """SIGTERM, which schedulers send, raises KeyboardInterrupt, unless it has a handler already."""
    owner, asked = os.getpid(), False

    def interrupt(number: int, _: Any) -> None:
        nonlocal asked
        if os.getpid() != owner:  # a forked worker has nothing to save
            signal.signal(number, signal.SIG_DFL)
            signal.raise_signal(number)
        elif not asked:  # it often comes twice: to the process, and to its group
            asked = True
            raise KeyboardInterrupt

    free = signal.getsignal(signal.SIGTERM) == signal.SIG_DFL
    with _handling([signal.SIGTERM] if free else [], interrupt):
        yield


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Ctrl-C and SIGTERM wait for the end of the block, which must be short."""
    waiting: list[int] = []
    ours = [n for n in (signal.SIGINT, signal.SIGTERM) if callable(signal.getsignal(n))]
    with _handling(ours, lambda number, _: waiting.append(number)):
        yield
    if waiting:
        signal.raise_signal(waiting[0])


def follow_parent(parent: int) -> None:
    """In a worker: leave Ctrl-C to the parent, and end when it does, even if it is killed."""
    import psutil

    def watch() -> None:
        with suppress(psutil.NoSuchProcess):
            process = psutil.Process(parent)  # which knows a reused number from its own
            while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                time.sleep(WATCH_SECONDS)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()
