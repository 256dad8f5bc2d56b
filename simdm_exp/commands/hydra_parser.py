"""Hydra's own options: finding `--config-dir`, and building their parser on Python 3.14."""

from argparse import Action, ArgumentParser
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from simdm_exp.errors import UserError


def split_config_dir(arguments: Sequence[str]) -> tuple[str | None, list[str]]:
    """The folder of `--config-dir`, if there is one, and the other arguments."""
    for index, argument in enumerate(arguments):
        option, joined, folder = argument.partition("=")
        if option in ("--config-dir", "-cd"):
            after = [folder] * bool(joined) + list(arguments[index + 1 :])
            if not after or not after[0]:
                raise UserError(f"{option} needs a folder. Write {option} FOLDER.")
            return after[0], [*arguments[:index], *after[1:]]
    return None, list(arguments)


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
