"""Typed, immutable settings. Nothing here imports torch, so a mistake is reported at once."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Annotated, Literal

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, ValidationError

from simdm_exp.errors import UserError


def _whole(value: object) -> object:
    """YAML reads 1e3 as a float."""
    return (
        int(value)
        if isinstance(value, float) and value.is_integer() and abs(value) < 2**53
        else value
    )


Shape = tuple[int, int, int]
Auto = Literal["auto"]
Count = Annotated[int, Field(gt=0, le=10**9, strict=True), BeforeValidator(_whole)]
Positive = Annotated[float, Field(gt=0, strict=True, allow_inf_nan=False)]
NonNegative = Annotated[float, Field(ge=0, strict=True, allow_inf_nan=False)]
Fraction = Annotated[float, Field(gt=0, lt=1, strict=True)]
Seed = Annotated[int, Field(ge=0, lt=2**63, strict=True)]
Precision = Literal["auto", "float32", "bfloat16", "float16"]


def _known_device(name: str) -> str:
    if not re.fullmatch(r"auto|cpu|cuda(:\d+)?", name):
        raise ValueError(f"device={name} is not valid. It must be auto, cpu, cuda or cuda:N.")
    return name


Device = Annotated[str, AfterValidator(_known_device)]

SMALLEST_SIDE, LARGEST_SIDE = 16, 4096
MOST_MEASUREMENTS = 2**26
MOST_EVALUATIONS = 10**6


class Settings(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True)


def is_text_key(key: str) -> bool:
    """Whether a command line's value for this key is a path or a name, to be taken as typed."""
    files = ("matrix", "y", "psf", "masks", "order", "dark", "flat", "link", "angles")
    return key in (*files, "calibration", "y_column", "slices", "views", "rows") or key.endswith(
        ("root", "path", "_dir", "_weights", "_key", "url", ".name")
    )


@contextmanager
def explaining(group: str = "") -> Iterator[None]:
    """Turn a failed validation of the settings under `group` into a one-line UserError."""
    try:
        yield
    except ValidationError as error:
        raise UserError(_explain(error, group)) from error


def _explain(error: ValidationError, group: str) -> str:
    problems = error.errors()
    first = problems[0]

    def key(location: tuple[int | str, ...]) -> str:
        # A union adds the name of each of its members to the location.
        names = [str(part) for part in (group, *location)]
        return ".".join(n for n in names if n.isidentifier() and n not in ("int", "float", "str"))

    name = key(first["loc"])
    if first["type"] == "value_error":
        return str(first["ctx"]["error"])
    if first["type"] in ("extra_forbidden", "unexpected_keyword_argument"):
        return f"There is no setting {name}. Check its spelling; --help lists the settings."
    if first["type"] == "missing" and not isinstance(first["loc"][-1], int):
        return f"{name} is required. Add {name}=... to the command."
    wanted = dict.fromkeys(
        problem["msg"].removeprefix("Input should be ")
        for problem in problems
        if key(problem["loc"]) == name and problem["type"] != "tuple_type"
    )
    return f"{name}={first['input']} is not valid. It must be {' or '.join(wanted) or 'a list'}."
