"""The one exception that means "the input is wrong", as opposed to "the program is wrong"."""


class UserError(ValueError):
    """A mistake that the user can mend. The message names the cause and the remedy, in one line."""


def first_line(error: BaseException) -> str:
    """A library's exception, short enough to quote inside a one-line message."""
    lines = str(error).strip().splitlines()
    return lines[0].strip() if lines else type(error).__name__


def missing_extra(feature: str, extra: str) -> UserError:
    return UserError(f"{feature} is optional. In simdm's folder, run: pip install '.[{extra}]'")
