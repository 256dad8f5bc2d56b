"""The tables of conf/experiment/, expanded for a profile into the runs that fill them."""

import hashlib
import itertools
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any

import yaml

from simdm_exp.experiment.components import CONF, choices, unknown_choice

# These change where or how fast a run happens, or what else is scored, but not its images.
INCIDENTAL = ("metrics", "logger", "device", "batch_size", "output_dir", "operator.memory_gb")
PLACES = ("root", "path")


@dataclass(frozen=True)
class Job:
    label: str
    published_as: str
    settings: dict[str, Any]
    data_folder: str  # below the study's data folder, if it has one

    @property
    def overrides(self) -> list[str]:
        return [f"{key}={value}" for key, value in self.settings.items()]

    @property
    def key(self) -> str:
        """The name of its record. Tables that ask for the same run share it."""
        defaults = _read("method", self.settings["method"])
        decisive = sorted(
            f"{key}={value}"
            for key, value in self.settings.items()
            if not key.startswith(INCIDENTAL)
            and not key.endswith(PLACES)
            and not (key.startswith("method.") and str(defaults.get(key[7:])) == str(value))
        )
        digest = hashlib.sha256(" ".join(decisive).encode()).hexdigest()[:8]
        dataset = self.data_folder.split("/")[0]
        return f"{dataset}-{self.settings['measurement']}-{self.settings['method']}-{digest}"


@dataclass(frozen=True)
class Block:
    """Rows that share their images and measurements, and so can be ranked."""

    m: int | None
    name: str
    jobs: list[Job]


@dataclass(frozen=True)
class Table:
    name: str
    title: str
    columns: list[str]
    digits: int | None
    figure: str | None
    blocks: list[Block]
    reference: str | None = None  # the row that paired differences are taken from

    @property
    def jobs(self) -> list[Job]:
        return [job for block in self.blocks for job in block.jobs]

    @property
    def timed(self) -> bool:
        return "seconds" in self.columns


def table_names() -> list[str]:
    return choices("experiment")


def load_profile(name: str) -> dict[str, Any]:
    return _read("profile", name)


def load_table(name: str, profile_name: str, changes: Mapping[str, str]) -> Table:
    """`changes` are the user's overrides, which apply to every run."""
    preset, profile = _read("experiment", name), load_profile(profile_name)
    data, blocks = profile["datasets"][preset["settings"]["dataset"]], []
    for variant, m in itertools.product(data["blocks"], preset.get("m", [None])):
        shared = preset["settings"] | variant | ({"measurement.m": m} if m else {})
        prefix, jobs = shared.pop("only", ""), []
        for row in itertools.chain.from_iterable(map(_expand, preset["rows"])):
            label, model = row.pop("label"), row.pop("paper_model", None)
            published_as = row.pop("published", label)
            if model and profile["paper_models"]:
                row["model"] = model
            settings = shared | row
            if settings["method"].startswith(prefix):
                jobs.append(Job(label, published_as, settings | dict(changes), data["folder"]))
        size = (
            jobs[0].settings.get("dataset.size")
            or _read("dataset", shared["dataset"])["dataset"]["size"]
        )
        blocks.append(Block(m, f"{size}x{size}" + (f", m={m}" if m else ""), jobs))
    columns = preset.get("columns", ["psnr", "ssim", "lpips"])
    digits, figure, reference = map(preset.get, ("digits", "figure", "reference"))
    return Table(name, preset["title"], columns, digits, figure, blocks, reference)


def _expand(row: dict[str, Any]) -> Iterator[dict[str, Any]]:
    """A row with lists stands for every combination; the values fill its label's braces."""
    varied = {key: values for key, values in row.items() if isinstance(values, list)}
    for values in itertools.product(*varied.values()):
        yield row | dict(zip(varied, values, strict=True)) | {"label": row["label"].format(*values)}


@cache
def _read(group: str, name: str) -> dict[str, Any]:
    file = CONF / group / f"{name}.yaml"
    if not file.is_file():
        raise unknown_choice(group, name)
    return yaml.safe_load(file.read_bytes())
