"""Keeping users' text as text, in each format that would otherwise interpret it."""

FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def csv_text(text: str) -> str:
    """A spreadsheet runs a cell that starts like a formula; an apostrophe marks it as text."""
    return f"'{text}" if text.startswith(FORMULA_STARTS) else text


def plot_text(text: str) -> str:
    """Matplotlib reads what lies between dollar signs as mathematics."""
    return text.replace("$", r"\$")
