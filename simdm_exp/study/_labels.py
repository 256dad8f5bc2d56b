"""The labels of a preset's row that has lists, and so stands for several runs."""

import re
from collections.abc import Mapping
from typing import Any

from simdm_exp.errors import UserError
from simdm_exp.report.text import _is_latex


def filled(pattern: str, values: Mapping[str, Any]) -> str:
    """With the values in its braces. In LaTeX, where braces are everywhere, in the empty ones."""
    if _is_latex(pattern):
        texts = map(str, values.values())
        return re.sub(r"\{\}", lambda empty: next(texts, empty[0]), pattern)
    try:
        return pattern.format(*values.values())
    except (LookupError, ValueError) as error:
        raise UserError(
            f"The label {pattern} has braces that no list of its row fills. Double them, or start "
            "the label with latex: if it is LaTeX."
        ) from error


def label_of(pattern: str, lists: Mapping[str, list[Any]], values: Mapping[str, Any]) -> str:
    """Filled, or if it has no braces followed by the values. Seeds then share one row."""
    named = [] if re.search(_field(pattern), pattern) else [k for k in lists if lists[k][1:]]
    words = (f"{key.split('.')[-1]}={values[key]}" for key in named if key != "seed")
    return ", ".join([filled(pattern, values), *words])


def curve_name(pattern: str) -> str:
    """Without the words that hold braces: DPS for "DPS, NFE={}"."""
    return re.sub(rf",? *[^ ,]*{_field(pattern)}[^ ,]*", "", pattern).strip(", ")


def _field(pattern: str) -> str:
    return r"\{\}" if _is_latex(pattern) else r"\{[^{}]*\}"
