"""Holding back what is logged and warned, to say it once, later or in another process."""

import logging
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import NamedTuple


class Said(NamedTuple):
    text: str
    logger: str = ""
    level: int = logging.WARNING
    category: type[Warning] | None = None  # of a warning that is not a log record


class _Listener(logging.Handler):
    def __init__(self) -> None:
        super().__init__()
        self.heard: list[Said] = []

    def emit(self, record: logging.LogRecord) -> None:
        self.heard.append(Said(record.getMessage(), record.name, record.levelno))


@contextmanager
def captured_logs() -> Iterator[list[Said]]:
    """Collect what the block would have shown."""
    logger, listener = logging.getLogger("simdm_exp"), _Listener()
    handlers, propagates, level = logger.handlers, logger.propagate, logger.level
    logger.handlers, logger.propagate = [listener], False
    logger.setLevel(logging.INFO)
    try:
        with warnings.catch_warnings(record=True) as caught:
            yield listener.heard
        listener.heard += [Said(str(each.message), category=each.category) for each in caught]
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
