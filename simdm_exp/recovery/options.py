"""The options of `simdm_exp.recover` and `simdm-recover`."""

from typing import Annotated, Any, Literal

from pydantic import Field

from simdm_exp.settings import Count, Device, Precision, Seed, Settings


class Options(Settings):
    shape: tuple[int, ...] | None = Field(
        None, description="3xHxW, HxWx3, or HxW for greyscale; a stack or a PSF implies it"
    )
    # In Python these two also take an object, or a dictionary of a "name" and its settings.
    method: Any = Field("sim_amp", description="any link-blind method; method.nfe=... sets it up")
    model: Any = Field("compact", description="the prior; model.path=... names its weights")
    increasing: bool = Field(True, description="false if y falls as A x rises")
    column_major: bool = Field(
        False, description="true if the image was flattened by MATLAB's x(:)"
    )
    pixels: Literal["signed", "unit"] = Field(
        "signed", description="signed if A saw mid-grey as 0, unit if it saw black as 0"
    )
    matrix_key: str | None = Field(None, description="A's name in a file with several arrays")
    y_key: str | None = Field(None, description="y's name in a file with several arrays")
    y_column: str | int | tuple[str | int, ...] | None = Field(
        None, description="the columns to take from a table, by name or by number from 1"
    )
    decimal: Literal["auto", "point", "comma"] = Field(
        "auto", description="the decimal mark in text"
    )
    label: Annotated[int, Field(ge=0)] | None = Field(
        None, description="for class-conditional models"
    )
    check: bool = Field(True, description="false skips the tests of A and of y's linear component")
    seed: Seed = Field(0, description="of the method's own randomness")
    batch_size: Count | None = Field(None, description="images at a time")
    device: Device = Field("auto", description="auto, cpu, cuda or cuda:N")
    precision: Precision = Field("float32", description="or auto, bfloat16, float16")
