"""The typed schema of a run. It is checked before torch is imported."""

import math
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from simdm_exp.components import Component, is_ours
from simdm_exp.diffusion.solver import Solver
from simdm_exp.files import user_path
from simdm_exp.settings import (
    LARGEST_SIDE,
    MOST_MEASUREMENTS,
    SMALLEST_SIDE,
    Auto,
    Count,
    Device,
    NonNegative,
    Positive,
    Precision,
    Seed,
    Settings,
    Shape,
)

Side = Annotated[int, Field(ge=SMALLEST_SIDE, le=LARGEST_SIDE, strict=True)]


class Dataset(Component):
    root: str | None = None
    size: Side | tuple[Side, Side]
    channels: Literal[1, 3] = 3
    limit: Count | None = None
    rate: Positive = 0.25  # m / n, for measurement.m=auto
    # Released folders are named by the repr, which must not show these.
    split: Literal["test", "validation"] = Field("test", repr=False)
    validation_root: str | None = Field(None, repr=False)
    validation_limit: Count | None = Field(None, repr=False)

    @property
    def most_images(self) -> int | None:
        """Of its split."""
        return self.limit if self.split == "test" else self.validation_limit or self.limit

    @property
    def shape(self) -> Shape:
        height, width = self.size if isinstance(self.size, tuple) else (self.size, self.size)
        return self.channels, height, width

    @property
    def folder(self) -> Path | None:
        return user_path(self.root) if self.root else None


class Measurement(Component):
    m: Annotated[Count, Field(le=MOST_MEASUREMENTS)] | Auto = "auto"
    sigma: NonNegative = 0.05


class Metrics(Settings):
    lpips: bool = True
    lpips_weights: str | None = None
    fid: bool = False
    fid_weights: str | None = None
    fd_dino: bool = False
    fd_dino_weights: str | None = None


class Shard(Settings):
    """This job takes every `count`-th image, starting at `index`."""

    index: Annotated[int, Field(ge=0, strict=True)] = 0
    count: Count = 1

    @model_validator(mode="after")
    def _index_in_range(self) -> Self:
        if self.index >= self.count:
            raise ValueError(f"shard.index={self.index} must be below shard.count={self.count}.")
        return self


class Config(Settings):
    dataset: Dataset
    model: Component
    measurement: Measurement
    noise: Component | None = None  # in place of the link's Gaussian noise
    operator: Component
    method: Component
    solver: Solver
    metrics: Metrics
    logger: Component | None = None
    seed: Seed = 0
    seeds: Annotated[Count, Field(le=1000)] = 1
    samples: Annotated[Count, Field(le=10_000)] = 1
    batch_size: Count | Auto = "auto"
    device: Device = "auto"
    precision: Precision = "float32"
    shard: Shard = Shard()
    output_dir: Annotated[str, Field(min_length=1)] = "outputs"

    @model_validator(mode="after")
    def _rate_in_range(self) -> Self:
        if self.measurement.m == "auto" and self.dataset.rate * self.n > MOST_MEASUREMENTS:
            raise ValueError(
                f"dataset.rate={self.dataset.rate:g} asks for more than {MOST_MEASUREMENTS} "
                "measurements. It is m / n, such as 0.25."
            )
        return self

    @property
    def n(self) -> int:
        return math.prod(self.dataset.shape)

    @property
    def m(self) -> int:
        stated = self.measurement.m
        return max(1, round(self.dataset.rate * self.n)) if stated == "auto" else stated

    @property
    def draws(self) -> int:
        """`samples`, or 1 for a method of ours that would draw the same picture each time."""
        if self.samples == 1 or not is_ours(source := self.method.source("method")):
            return self.samples
        return self.samples if getattr(source, "is_sampler", False) else 1

    def each_seed(self) -> list[Self]:
        """The runs that it stands for. Each has its own record."""
        seeds = range(self.seed, self.seed + self.seeds)
        return [self.model_copy(update={"seed": seed, "seeds": 1}) for seed in seeds]

    def resolved(self) -> dict[str, Any]:
        """The settings of one run, without those that it has no use for."""
        settings = self.model_dump(mode="json", by_alias=True, exclude={"seeds", "samples"})
        if self.draws > 1:
            settings["samples"] = self.draws
        if self.dataset.split == "test":
            for key in ("split", "validation_root", "validation_limit"):
                del settings["dataset"][key]
        settings["measurement"]["m"] = self.m
        if not self.noise:
            del settings["noise"]
        return settings
