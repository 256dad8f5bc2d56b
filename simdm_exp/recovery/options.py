"""The options of `simdm_exp.recover` and `simdm-recover`."""

from typing import Annotated, Any, Literal

from pydantic import Field

from simdm_exp.recovery.scan_options import ScanOptions
from simdm_exp.settings import Count, Device, Positive, Precision, Seed

LEARNED_LINKS = ("auto", "linear", "monotone", "even")
LINK_NAMES = (*LEARNED_LINKS, "srgb", "gamma", "transmission", "photons")
USUAL_GAMMA = 2.2


class Options(ScanOptions):
    shape: tuple[int, ...] | None = Field(
        None, description="3xHxW, HxWx3, or HxW for greyscale; a stack or a PSF implies it"
    )
    # In Python these two also take an object, a function, or a "name" and settings in a dict.
    method: Any = Field("auto", description="or any link-blind method; method.nfe=... sets it up")
    model: Any = Field("compact", description="the prior; model.path=... names its weights")
    increasing: bool = Field(True, description="false if y falls as A x rises")
    column_major: bool = Field(
        False, description="true if the image was flattened by MATLAB's x(:)"
    )
    pixels: Literal["signed", "unit"] | None = Field(
        None, description="signed (a matrix's default) if A saw mid-grey as 0, unit if black"
    )
    psf: Any = Field(None, description="in place of matrix: a point spread function")
    boundary: Literal["auto", "dark", "open", "wrap"] = Field(
        "auto", description="with psf: the scene beyond the frame is dark, open (goes on) or wrap"
    )
    orientation: Literal["auto", "stored"] = Field(
        "auto", description="with psf: stored never turns it, or moves its centre to the corner"
    )
    tile: Count | None = Field(None, description="with psf or identity: the largest side of a tile")
    bin: Count = Field(1, description="first average this many cells, or pixels squared")
    plane: Count | None = Field(None, description="with psf: which of its frames, counted from 1")
    rows: Any = Field(None, description="with matrix: those to take, from 0, as in :4000")
    packed: Literal["big", "little"] | None = Field(
        None, description="with link=photons: big or little, the order of eight pixels in a byte"
    )
    patterns: Literal["hadamard"] | None = Field(None, description="in place of matrix: hadamard")
    order: Any = Field(None, description="of those: natural, sequency, or a file of row numbers")
    masks: Any = Field(None, description="in place of matrix: coded diffraction's complex masks")
    centred: bool = Field(False, description="with masks: true if y has frequency 0 in its middle")
    pairs: Literal["alternating", "halves"] | None = Field(
        None, description="alternating or halves, if each pattern's complement was shown too"
    )
    link: Any = Field("auto", description=f"or {', '.join(LINK_NAMES[1:])}, or a file of A x and y")
    gamma: Positive = Field(USUAL_GAMMA, description="with link=gamma: y = (A x)^(1 / gamma)")
    dark: Any = Field(None, description="the reading in the dark: a number, a file or auto")
    flat: Any = Field(None, description="what y is divided by, both less dark: a number or a file")
    missing: float | tuple[float, ...] | None = Field(
        None, description="a value that marks a missing reading, as NaN and empty cells do"
    )
    calibration: Any = Field(None, description="an earlier run's calibration.npz, to apply")
    strength: Positive = Field(1, description="above 1 trusts the prior more, below 1 the readings")
    same_sensor: bool = Field(False, description="true if all vectors share one link and gain")
    matrix_key: str | None = Field(None, description="A's name in a file with several arrays")
    y_key: str | None = Field(None, description="y's name in a file with several arrays")
    psf_key: str | None = Field(None, description="likewise for psf")
    order_key: str | None = Field(None, description="likewise for order")
    masks_key: str | None = Field(None, description="likewise for masks")
    dark_key: str | None = Field(None, description="likewise for dark")
    flat_key: str | None = Field(None, description="likewise for flat")
    link_key: str | None = Field(None, description="likewise for link")
    y_column: str | int | tuple[str | int, ...] | None = Field(
        None, description="the columns to take from a table, by name or by number from 1"
    )
    decimal: Literal["auto", "point", "comma"] = Field(
        "auto", description="the decimal mark in text"
    )
    label: Annotated[int, Field(ge=0)] | None = Field(
        None, description="for class-conditional models"
    )
    check: bool = Field(True, description="false goes on where A or y would be refused")
    seed: Seed = Field(0, description="of the method's own randomness")
    batch_size: Count | None = Field(None, description="images at a time")
    workers: Count = Field(1, description="processes that share out vectors, slices or tiles")
    device: Device = Field("auto", description="auto, cpu, cuda or cuda:N")
    precision: Precision = Field("float32", description="or auto, bfloat16, float16")

    @property
    def link_name(self) -> str:
        """One of `LINK_NAMES`, or "table" for a curve of the user's own."""
        return self.link if isinstance(self.link, str) and self.link in LINK_NAMES else "table"
