"""Finding out what a loader would download, and whether it could, without downloading it."""

from collections.abc import Callable, Iterable
from contextvars import ContextVar
from typing import Any, NamedTuple, TypeVar

from simdm_exp.errors import UserError

_Loader = TypeVar("_Loader")

only_asking = ContextVar("only_asking", default=False)


class WouldDownload(Exception):
    """Raised in place of a download while `only_asking` is set. It holds the server's size."""

    def __init__(self, size: int | None = None) -> None:
        super().__init__(size)
        self.size = size


class Need(NamedTuple):
    """A file or folder that a loader cannot do without."""

    title: str
    locate: Callable[[], object]  # downloads it if it must, and raises if it cannot
    size: int | None = None  # bytes to download, if they are known without asking


class Answer(NamedTuple):
    """A need that this machine does not meet yet."""

    title: str
    size: int | None
    obstacle: UserError | None  # None if it can be downloaded


def needing(list_needs: Callable[..., Iterable[Need]]) -> Callable[[_Loader], _Loader]:
    """Declares a loader's needs, as a function of the same arguments."""

    def declare(loader: Any) -> Any:
        loader.list_needs = list_needs
        return loader

    return declare


def needs_of(loader: object, /, **arguments: Any) -> list[Need]:
    """None are known of a loader that declares none."""
    list_needs = getattr(loader, "list_needs", None)
    return list(list_needs(**arguments)) if list_needs else []


def inquire(need: Need) -> Answer | None:
    """None if it is on this machine. Otherwise its server is asked for it, and sends nothing."""
    token = only_asking.set(True)
    try:
        need.locate()
    except WouldDownload as offer:
        return Answer(need.title, need.size or offer.size, None)
    except UserError as error:
        return Answer(need.title, need.size, error)
    finally:
        only_asking.reset(token)
    return None
