"""Letting Hydra 1.3 build its argument parser on Python 3.14."""

from argparse import Action, ArgumentParser
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any


@contextmanager
def help_as_text() -> Iterator[None]:
    """Hydra gives one option an object as its help, and argparse now refuses all but a string."""
    add_argument = ArgumentParser.add_argument

    def add(parser: ArgumentParser, *names: str, **options: Any) -> Action:
        if not isinstance(options.get("help"), str | None):
            options["help"] = str(options["help"])
        return add_argument(parser, *names, **options)

    ArgumentParser.add_argument = add  # type: ignore[method-assign, assignment]
    try:
        yield
    finally:
        ArgumentParser.add_argument = add_argument  # type: ignore[method-assign]
