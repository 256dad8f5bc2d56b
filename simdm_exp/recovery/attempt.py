"""Reading a file once, before it is known whether that reading will be the one that is used."""

from collections.abc import Callable
from typing import Generic, TypeVar

from simdm_exp.errors import UserError
from simdm_exp.recovery._log_relay import LogRelay, captured_logs

Value = TypeVar("Value")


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
