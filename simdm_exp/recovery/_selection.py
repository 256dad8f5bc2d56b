"""The options `slices`, `views` and `rows`."""

import operator
from typing import Any

import numpy as np

from simdm_exp.errors import UserError


def selected(given: Any, count: int, name: str) -> np.ndarray:
    """Indices as Python writes them, from 0 and without the end; here in rising order."""
    if given is None:
        return np.arange(count)
    try:
        parts = given if np.iterable(given) else [given]
        if isinstance(given, str):
            parts = map(_part, given.strip("[]() ").split(","))
        everything = range(count)
        chosen = [everything[p] if isinstance(p, slice) else [everything[_index(p)]] for p in parts]
    except (TypeError, ValueError) as error:
        raise UserError(
            f"{name}={given} is not valid. Write 7, 100:200, ::10 or 3,5,9, counting from 0."
        ) from error
    except IndexError:
        chosen = []
    if not any(chosen):
        whole = "A" if name == "rows" else "the scan"
        raise UserError(f"{name}={given} lies outside {whole}, which has {name} 0 to {count - 1}.")
    return np.unique(np.concatenate(chosen)).astype(int)


def _part(word: str) -> int | slice:
    if ":" not in word:
        return int(word)
    return slice(*(int(number) if number.strip() else None for number in word.split(":")))


def _index(number: Any) -> int:
    if isinstance(number, bool | np.bool_):
        raise TypeError
    return operator.index(number)
