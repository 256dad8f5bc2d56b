"""Keeping users' text as text, in each format that would otherwise interpret it."""

import re
import unicodedata

FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
_LATEX_MARK = "latex:"  # before a label that is not to be escaped
_GREEK = "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΥΦΨΩ"  # which pdfLaTeX sets only as mathematics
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
        if match[0] in _GREEK:
            letter = unicodedata.name(match[0]).split()[-1].replace("LAMDA", "LAMBDA")
            return rf"$\{letter.capitalize() if match[0].isupper() else letter.lower()}$"
        name = LATEX_NAMES.get(match[0])
        return rf"\text{name}{{}}" if name else rf"\{match[0]}"

    return re.sub(rf"[\\~^<>|&%$#_{{}}{_GREEK}]", escape, " ".join(text.split()))


def _is_latex(label: str) -> bool:
    return label.startswith(_LATEX_MARK)


def _unmarked(label: str) -> str:
    return label.removeprefix(_LATEX_MARK).strip() if _is_latex(label) else label


def latex_label(label: str) -> str:
    return _unmarked(label) if _is_latex(label) else latex_text(label)


def markdown_label(label: str) -> str:
    """Markdown sets mathematics between dollar signs too."""
    return _unmarked(label).replace("|", r"\|") if _is_latex(label) else markdown_text(label)


def plot_label(label: str) -> str:
    """Matplotlib knows only part of LaTeX. A label that it cannot set is shown as typed."""
    from matplotlib.mathtext import MathTextParser

    try:
        if _is_latex(label) and MathTextParser("path").parse(_unmarked(label)):
            return _unmarked(label)
    except ValueError:
        pass
    return plot_text(_unmarked(label))
