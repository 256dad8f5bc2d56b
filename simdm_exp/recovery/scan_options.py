"""The options of a CT scan."""

from typing import Annotated, Any, Literal

from pydantic import Field

from simdm_exp.settings import Auto, Positive, Settings

Finite = Annotated[float, Field(strict=True, allow_inf_nan=False)]


class ScanOptions(Settings):
    geometry: Literal["parallel", "fan"] | None = Field(
        None, description="in place of matrix: CT, parallel or fan; DXchange and NXtomo imply it"
    )
    angles: Any = Field(None, description="of the views: a file, a list, or 0:180 for equal steps")
    angles_key: str | None = Field(None, description="their name in a file with several arrays")
    angle_unit: Literal["auto", "degrees", "radians"] = Field(
        "auto", description="degrees or radians; auto goes by the file, or else by their span"
    )
    centre: Auto | Finite = Field(
        "auto", description="the cell that the axis falls on, counted from 0 before bin"
    )
    slices: Any = Field(None, description="those to take, from 0: 7, 100:200, ::10 or 3,5,9")
    views: Any = Field(None, description="likewise for views: ::9 takes every ninth")
    stack: Literal["auto", "projections", "sinograms"] = Field(
        "auto", description="what a scan's pages are: projections or sinograms"
    )
    cell_size: Positive | None = Field(
        None, description="the detector's pitch; attenuation is then per its unit of length"
    )
    source_to_axis: Positive | None = Field(None, description="with geometry=fan, in that unit")
    source_to_detector: Positive | None = Field(None, description="likewise")
    follow_links: bool = Field(False, description="true lets a scan link to files in other folders")
