"""The one exception that means "the input is wrong", as opposed to "the program is wrong"."""

from pathlib import Path


class UserError(ValueError):
    """A mistake that the user can mend. The message names the cause and the remedy, in one line."""


def first_line(error: BaseException) -> str:
    """A library's exception, short enough to quote inside a one-line message."""
    lines = str(error).strip().splitlines()
    return lines[0].strip() if lines else type(error).__name__


def install_advice(extras: str) -> str:
    """An installed wheel has no folder to install from, but pip finds its extras by its name."""
    if (Path(__file__).parents[1] / "pyproject.toml").exists():
        return f"In simdm's folder, run: pip install '.[{extras}]'"
    return f"In simdm's environment, run: pip install 'simdm[{extras}]'"


def missing_extra(feature: str, extra: str) -> UserError:
    return UserError(f"{feature} is optional. {install_advice(extra)}")
