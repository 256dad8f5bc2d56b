"""Refusing an option that the instrument has no use for."""

from pathlib import Path
from typing import Any

import numpy as np

from simdm_exp.errors import UserError
from simdm_exp.recovery.opening import is_identity
from simdm_exp.recovery.options import LINK_NAMES, Options

FORMS = {
    "matrix": "matrix=",
    "identity": "matrix=identity",
    "psf": "psf=",
    "patterns": "patterns=",
    "masks": "masks=",
    "scan": "a CT scan",
}
# Any other option suits every form, or is checked beside the one that it belongs to.
USED_BY = {
    "bin": ("psf", "identity", "matrix", "scan"),
    "column_major": ("matrix", "identity", "psf", "patterns", "masks"),
    "matrix_key": ("matrix",),
    "packed": ("psf", "identity"),
    "pairs": ("matrix", "patterns"),
    "plane": ("psf",),
    "rows": ("matrix",),
    "tile": ("psf", "identity"),
}


def refuse_unused(matrix: Any, options: Options, is_scan: bool) -> None:
    named = [form for form in ("psf", "patterns", "masks") if getattr(options, form) is not None]
    named += ["identity" if is_identity(matrix) else "matrix"] * (matrix is not None)
    for name, field in Options.model_fields.items():
        value = getattr(options, name)
        if value is field.default or (np.isscalar(value) and value == field.default):
            continue
        forms = USED_BY.get(name, ())
        if forms and not {*named, *["scan"] * is_scan} & set(forms) and (named or is_scan):
            listed = [FORMS[form] for form in forms]
            either = " or ".join(filter(None, [", ".join(listed[:-1]), listed[-1]]))
            raise UserError(f"{name}= goes with {either}. Leave it out.")
        owner = name.removesuffix("_key")
        if owner not in (name, "matrix", "y") and not _is_file(getattr(options, owner)):
            raise UserError(f"{name}= names an array in the file of {owner}=. Give that file.")
    if is_scan and options.pixels == "signed":
        raise UserError("A CT scan sees air as 0, so it takes no pixels=signed. Leave it out.")


def _is_file(value: Any) -> bool:
    return isinstance(value, str | Path) and value not in ("auto", *LINK_NAMES)
