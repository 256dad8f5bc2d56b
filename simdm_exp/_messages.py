"""Keeping a command's output short: lines that appear at once, and a log without repeats."""

import logging
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager

from simdm_exp.terminal import printable


def say(text: str) -> None:
    """At once, also into a pipe, since a slow import or a long run may follow."""
    print(printable(text), flush=True)


def each_warning_once() -> AbstractContextManager[None]:
    """For a command whose runs all look at the same images and weights."""
    said: set[str] = set()

    def is_new(record: logging.LogRecord) -> bool:
        repeated = record.levelno >= logging.WARNING and record.getMessage() in said
        said.add(record.getMessage())
        return not repeated

    return _showing(is_new)


def without_log() -> AbstractContextManager[None]:
    """For runs that the user did not ask for one by one."""
    return _showing(lambda _: False)


@contextmanager
def _showing(wanted: Callable[[logging.LogRecord], bool]) -> Iterator[None]:
    handlers = list(logging.getLogger("simdm_exp").handlers)
    for handler in handlers:
        handler.addFilter(wanted)
    try:
        yield
    finally:
        for handler in handlers:
            handler.removeFilter(wanted)
