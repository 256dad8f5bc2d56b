"""The options as keywords, where editors, type checkers and `help` can see them."""

import inspect
import textwrap
from collections.abc import Callable
from typing import Any, Literal, TypedDict, TypeVar, get_type_hints

from simdm_exp.recovery.options import Options

Function = TypeVar("Function", bound=Callable[..., Any])


class Keywords(TypedDict, total=False):
    """The fields of `Options` but `shape`. An editor cannot derive them, so a test compares."""

    geometry: Literal["parallel", "fan"] | None
    angles: Any
    angles_key: str | None
    angle_unit: Literal["auto", "degrees", "radians"]
    centre: Literal["auto"] | float
    follow_links: bool
    slices: Any
    views: Any
    stack: Literal["auto", "projections", "sinograms"]
    cell_size: float | None
    source_to_axis: float | None
    source_to_detector: float | None
    method: Any
    model: Any
    increasing: bool
    column_major: bool
    pixels: Literal["signed", "unit"] | None
    psf: Any
    boundary: Literal["auto", "dark", "open", "wrap"]
    orientation: Literal["auto", "stored"]
    tile: int | None
    bin: int
    plane: int | None
    rows: Any
    packed: Literal["big", "little"] | None
    patterns: Literal["hadamard"] | None
    order: Any
    masks: Any
    centred: bool
    pairs: Literal["alternating", "halves"] | None
    link: Any
    gamma: float
    dark: Any
    flat: Any
    missing: float | tuple[float, ...] | None
    calibration: Any
    strength: float
    same_sensor: bool
    matrix_key: str | None
    y_key: str | None
    psf_key: str | None
    order_key: str | None
    masks_key: str | None
    dark_key: str | None
    flat_key: str | None
    link_key: str | None
    y_column: str | int | tuple[str | int, ...] | None
    decimal: Literal["auto", "point", "comma"]
    label: int | None
    check: bool
    seed: int
    batch_size: int | None
    workers: int
    device: str
    precision: Literal["auto", "float32", "bfloat16", "float16"]


def spelled_out(function: Function) -> Function:
    """Put each option, with its default, into the signature and the docstring."""
    signature, types = inspect.signature(function), get_type_hints(Keywords)
    *own, rest = signature.parameters.values()
    fields = {name: field for name, field in Options.model_fields.items() if name != "shape"}
    keywords = [
        rest.replace(
            name=name,
            kind=rest.KEYWORD_ONLY,
            default=field.default,
            annotation=types.get(name, Any),
        )
        for name, field in fields.items()
    ]
    vars(function)["__signature__"] = signature.replace(parameters=[*own, *keywords, rest])
    lines = [
        textwrap.fill(f"{name}={field.default!r}: {field.description}", 92, subsequent_indent="  ")
        for name, field in fields.items()
    ]
    listed = textwrap.indent("\n".join(lines), "    ")
    function.__doc__ = f"{inspect.getdoc(function)}\n\nOptions:\n{listed}"
    return function
