"""Keeping users' text as text, in each format that would otherwise interpret it."""

import re

FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
LATEX_NAMES = {
    "\\": "backslash",
    "~": "asciitilde",
    "^": "asciicircum",
    "<": "less",
    ">": "greater",
    "|": "bar",
}


def csv_text(text: str) -> str:
    """A spreadsheet runs a cell that starts like a formula; an apostrophe marks it as text."""
    return f"'{text}" if text.startswith(FORMULA_STARTS) else text


def plot_text(text: str) -> str:
    """Matplotlib reads what lies between dollar signs as mathematics."""
    return text.replace("$", r"\$")


def markdown_text(text: str) -> str:
    # An underscore inside a word is not emphasis, and commands stay easier to copy with it bare.
    return re.sub(r"[\\`*\[\]<>|$&~#]|\b_|_\b", r"\\\g<0>", " ".join(text.split()))


def latex_text(text: str) -> str:
    def escape(match: re.Match[str]) -> str:
        name = LATEX_NAMES.get(match[0])
        return rf"\text{name}{{}}" if name else rf"\{match[0]}"

    return re.sub(r"[\\~^<>|&%$#_{}]", escape, " ".join(text.split()))
