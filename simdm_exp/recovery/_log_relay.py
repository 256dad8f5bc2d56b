"""Holding back what is logged and warned, to say it once, later or in another process."""

import logging
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from logging.handlers import BufferingHandler
from typing import Generic, NamedTuple, TypeVar

from simdm_exp.errors import UserError

Value = TypeVar("Value")


class Said(NamedTuple):
    text: str
    logger: str = ""
    level: int = logging.WARNING
    category: type[Warning] | None = None  # of a warning that is not a log record


@contextmanager
def captured_logs() -> Iterator[list[Said]]:
    """Collect what the block would have shown. The list is filled as the block ends."""
    logger, listener = logging.getLogger("simdm_exp"), BufferingHandler(sys.maxsize)
    handlers, propagates, level = logger.handlers, logger.propagate, logger.level
    logger.handlers, logger.propagate = [listener], False
    logger.setLevel(logging.INFO)
    try:
        with warnings.catch_warnings(record=True) as caught:
            yield (heard := list[Said]())
        heard += [Said(said.getMessage(), said.name, said.levelno) for said in listener.buffer]
        heard += [Said(str(each.message), category=each.category) for each in caught]
    finally:
        logger.handlers, logger.propagate = handlers, propagates
        logger.setLevel(level)


class LogRelay:
    def __init__(self) -> None:
        self._said: set[Said] = set()

    def repeat(self, heard: Iterable[Said]) -> None:
        """Whatever of it is new."""
        for said in heard:
            if said in self._said:
                continue
            self._said.add(said)
            if said.category:
                warnings.warn(said.text, said.category, stacklevel=2)
            else:
                logging.getLogger(said.logger).log(said.level, "%s", said.text)


class Attempt(Generic[Value]):
    """What `read` logs, and its refusal, are held back until its result is `taken`."""

    def __init__(self, read: Callable[[], Value]) -> None:
        self.value: Value | None = None  # if it was not refused
        self._refusal: UserError | None = None
        with captured_logs() as self._said:
            try:
                self.value = read()
            except UserError as refusal:
                self._refusal = refusal

    def taken(self) -> Value:
        LogRelay().repeat(self._said)
        if self._refusal:
            raise self._refusal
        assert self.value is not None
        return self.value
