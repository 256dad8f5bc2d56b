"""The one rule by which an option is refused: it is set, and nothing that it goes with is."""

from pathlib import Path
from typing import Any

import numpy as np

from simdm_exp.errors import UserError
from simdm_exp.recovery.opening import is_identity
from simdm_exp.recovery.options import LINK_NAMES, Options
from simdm_exp.sensing.instruments import adapters
from simdm_exp.sensing.operator import Operator

SCAN, ARRAY = "a CT scan", "matrix= as an array or a file"
CAMERAS = ("psf=", "matrix=identity")
NOT_SCANS = ("matrix=", *CAMERAS, "patterns=", "masks=")
# An option, or one of its values, that is not listed here goes with anything.
GOES_WITH = {
    "bin": (*CAMERAS, ARRAY, SCAN),
    "boundary": ("psf=",),
    "centred": ("masks=",),
    "column_major": NOT_SCANS,
    "gamma": ("link=gamma",),
    "matrix_key": (ARRAY,),
    "order": ("patterns=",),
    "orientation": ("psf=",),
    "packed": ("link=photons and a camera's frames",),
    "pairs": ("matrix=", "patterns="),
    "pixels=signed": NOT_SCANS,
    "plane": ("psf=",),
    "rows": (ARRAY,),
    "source_to_axis": ("geometry=fan",),
    "source_to_detector": ("geometry=fan",),
    "tile": CAMERAS,
} | {
    f"{name}_key": (f"a file as {name}=",)
    for name in ("angles", "dark", "flat", "link", "masks", "order", "psf")
}


def refuse_unused(matrix: Any, options: Options, is_scan: bool) -> None:
    present = _described(matrix, options, is_scan)
    if not present & {SCAN, *NOT_SCANS}:  # that is the first thing to say
        return
    for key, partners in GOES_WITH.items():
        name, _, only = key.partition("=")
        value, default = getattr(options, name), Options.model_fields[name].default
        is_set = value is not default and not (np.isscalar(value) and value == default)
        if is_set and (not only or value == only) and not present & set(partners):
            either = " or ".join(filter(None, [", ".join(partners[:-1]), partners[-1]]))
            raise UserError(f"{name}={only} goes with {either}. Leave it out.")


def _described(matrix: Any, options: Options, is_scan: bool) -> set[str]:
    """All that is true of this request, in the words of `GOES_WITH`."""
    given = {name: value for name, value in options if value is not None}
    is_matrix = matrix is not None and not is_identity(matrix)
    is_function = adapters.is_physics(matrix) or adapters.is_linear_operator(matrix)
    facts = {
        SCAN: is_scan,
        ARRAY: is_matrix and not (is_function or isinstance(matrix, Operator)),
        "matrix=": is_matrix,
        "matrix=identity": is_identity(matrix),
        f"geometry={options.geometry}": True,
        f"link={options.link_name}": True,
        f"link={options.link_name} and a camera's frames": is_identity(matrix) or "psf" in given,
    }
    facts |= {f"{name}=": True for name in given}
    facts |= {f"a file as {name}=": _is_file(value) for name, value in given.items()}
    return {fact for fact, holds in facts.items() if holds}


def _is_file(value: Any) -> bool:
    return isinstance(value, str | Path) and value not in ("auto", *LINK_NAMES)
