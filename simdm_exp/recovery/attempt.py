"""Reading a file once, before it is known whether that reading will be the one that is used."""

import logging
import sys
from collections.abc import Callable
from logging.handlers import BufferingHandler
from typing import Generic, TypeVar

from simdm_exp.errors import UserError

Value = TypeVar("Value")


class Attempt(Generic[Value]):
    """What `read` logs, and its refusal, are held back until its result is `taken`."""

    def __init__(self, read: Callable[[], Value]) -> None:
        self.value: Value | None = None  # if it was not refused
        self._refusal: UserError | None = None
        self._said = BufferingHandler(sys.maxsize)
        logger = logging.getLogger("simdm_exp")
        usual = logger.handlers, logger.propagate
        logger.handlers, logger.propagate = [self._said], False
        try:
            self.value = read()
        except UserError as refusal:
            self._refusal = refusal
        finally:
            logger.handlers, logger.propagate = usual

    def taken(self) -> Value:
        for record in self._said.buffer:
            logging.getLogger(record.name).handle(record)
        if self._refusal:
            raise self._refusal
        assert self.value is not None
        return self.value
