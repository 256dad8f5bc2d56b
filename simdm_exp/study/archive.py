"""The records under results/, and which of them a table may show.

A record counts if its settings, weights and images are those of the job. Its folder's name only
breaks ties. What is not at hand cannot be compared, so the rows of a block must then agree.
"""

import logging
import shutil
from collections import defaultdict
from collections.abc import Container, Mapping
from dataclasses import dataclass, replace
from functools import cache, cached_property
from pathlib import Path
from typing import Any

import yaml

from simdm_exp.components import CONF
from simdm_exp.errors import UserError
from simdm_exp.experiment.identity import kind_of
from simdm_exp.experiment.key import RunKey
from simdm_exp.experiment.record import Identity
from simdm_exp.experiment.schema import Config
from simdm_exp.files import atomic, write_text
from simdm_exp.methods.function import build_method
from simdm_exp.report.summary import Pixels, pixels_of, read_settings, read_summary
from simdm_exp.settings import is_text_key
from simdm_exp.study.configs import configure
from simdm_exp.study.inputs import Inputs
from simdm_exp.study.presets import Block, Job, Table

log = logging.getLogger(__name__)

_SHIPPED = CONF.parent / "results"
# The first release did not record the hash of SIM-AMP's gain rule. This is the one it shipped.
FIRST_GAIN_RULE = "25b4062625f7e2e3258da4dab3ad6e230c26ac77c3afabf82be388b9ff6fbc3e"


@dataclass(frozen=True)
class Stored:
    name: str  # of its folder; the whole path, for a shipped record outside the archive's folder
    settings: dict[str, Any]
    summary: dict[str, Any]

    @property
    def is_borrowed(self) -> bool:
        return Path(self.name).is_absolute()

    @cached_property
    def pixels(self) -> Pixels:
        return pixels_of(self.summary["images"], labelled=False)

    @property
    def method_weights(self) -> str | None:
        method = self.settings["method"]
        if "method_weights" in self.summary or method.get("gain") != "learned":
            return self.summary.get("method_weights")
        return "unknown" if method.get("gain_path") else FIRST_GAIN_RULE

    @cached_property
    def key(self) -> RunKey:
        return RunKey.of_record(self.settings, self.summary)


class Archive:
    """The records in `folder`, where new ones go too, and after them those in `shipped`."""

    def __init__(self, folder: Path, inputs: Inputs, shipped: Path | None = None) -> None:
        self.folder, self.inputs = folder, inputs
        self.records = [found for path in sorted(folder.glob("*/")) if (found := _read(path))]
        self.records += _borrowed(shipped) if shipped else ()

    def matching(self, job: Job) -> list[Stored]:
        """The records that count for it, as far as can be told; the first that was made leads."""
        try:
            found = [] if job.untuned else self._matching(configure(job))
        except UserError:  # inputs that do not load; those of rows to be run have been reported
            return []
        return sorted(found, key=lambda record: (record.is_borrowed, record.name != job.key))

    def _matching(self, config: Config) -> list[Stored]:
        settings, images = config.resolved(), self.inputs.images(config)
        key = RunKey.of(self.inputs.pinned(config))
        found = [record for record in self._alike[_outline(key)] if key.describes(record.key)]
        if images is None:
            wanted = without_places(settings["dataset"])
            found = [record for record in found if _same_choice(record.settings["dataset"], wanted)]
        else:
            found = [record for record in found if _is_of(record, images)]
        return found and _with_weights_of(config, found, self.inputs)

    @cached_property
    def _alike(self) -> dict[tuple[Any, ...], list[Stored]]:
        """The records by their outlines, so that a job is compared with only a few."""
        alike = defaultdict(list)
        for record in self.records:
            alike[_outline(record.key)].append(record)
        return alike

    def is_current(self, record: Stored, config: Config) -> bool:
        """Whether today's code and weights are those that made it, given its own settings."""
        return _is_current(record, config, self.inputs)

    def free_name(self, job: Job, promised: Container[Path] = ()) -> str:
        """A folder for its record that takes no other record's place."""
        name = job.key
        while self.folder / name in promised or (self.folder / name / "summary.json").exists():
            name = f"{job.key}-{int(name.removeprefix(job.key)[1:] or 1) + 1}"
        return name

    def shown(self, table: Table) -> Table:
        """The table with each job pointing at the record that counts, or at none."""
        return replace(table, blocks=[self._shown(block, table.name) for block in table.blocks])

    def _shown(self, block: Block, table: str) -> Block:
        options = [self.matching(job) for job in block.jobs]
        sets = dict.fromkeys(record.pixels for found in options for record in found)
        chosen = max(
            sets,
            key=lambda pixels: sum(any(r.pixels == pixels for r in found) for found in options),
            default=None,
        )
        jobs, apart, weights = [], [], dict[str, str]()
        for job, found in zip(block.jobs, options, strict=True):
            record = next((r for r in found if r.pixels == chosen and _agrees(r, weights)), None)
            jobs.append(replace(job, record=record.name if record else self.free_name(job)))
            if found and not record:
                apart.append(job.label)
        if len(sets) > 1:
            log.warning(
                "%s, %s: records exist for %d sets of images. The fullest is shown, or the first "
                "that was made; data=FOLDER chooses.",
                table,
                block.name,
                len(sets),
            )
        remark = f"On record only for other images or weights, and left out: {', '.join(apart)}."
        return replace(block, jobs=jobs, remarks=(remark,) if apart else ())


def _outline(key: RunKey) -> tuple[Any, ...]:
    """A part of the key that all the records of a run have in common with it."""
    method = key.outside.get("method") or kind_of(key.groups["method"]["_target_"])
    return key.shape, key.m, key.seed, method


def _shipped(results: Path, *parts: str) -> Path | None:
    """That folder of the shipped results, unless `results` are those themselves."""
    return None if results.resolve() == _SHIPPED.resolve() else _SHIPPED.joinpath(*parts)


@cache
def _borrowed(folder: Path) -> tuple[Stored, ...]:
    paths = sorted(folder.resolve().glob("*/"))
    return tuple(replace(found, name=str(path)) for path in paths if (found := _read(path)))


def _is_current(record: Stored, config: Config, inputs: Inputs) -> bool:
    described = RunKey.of(config).describes(record.key)
    return described and bool(_with_weights_of(config, [record], inputs))


def _with_weights_of(config: Config, found: list[Stored], inputs: Inputs) -> list[Stored]:
    network = inputs.network(config)
    lineage = (network.generation, network.is_compact) if network else (1, False)
    own = build_method(config.method).weights_with(*lineage)
    found = [record for record in found if record.method_weights == own]
    if network:
        return [record for record in found if record.summary["prior"]["sha256"] == network.sha256]
    source = without_places(config.resolved()["model"])
    return [
        record
        for record in found
        if all(record.settings["model"].get(key) == source.get(key) for key in ("path", "url"))
    ]


def _is_of(record: Stored, images: list[Identity]) -> bool:
    """Labels count only where the run was told them: a folder of the same images has none."""
    told = "label" in record.summary["side_information"]
    return pixels_of(record.summary["images"], told) == pixels_of(map(vars, images), told)


def _agrees(record: Stored, weights: dict[str, str]) -> bool:
    prior = record.summary["prior"]
    return weights.setdefault(prior["name"], prior["sha256"]) == prior["sha256"]


def _same_choice(stored: Mapping[str, Any], present: Mapping[str, Any]) -> bool:
    """Whether a data set's images were chosen and read alike, from whichever folder."""
    keys = (stored.keys() & present.keys()) - {"root", "list_path", "size", "rate"}
    if stored.get("root"):  # it was not downloaded
        keys -= {"url", "md5"}
    same_split = stored.get("split", "test") == present.get("split", "test")
    return same_split and all(stored[key] == present[key] for key in keys)


def _read(folder: Path) -> Stored | None:
    summary = read_summary(folder)
    if summary is None:
        return None
    try:
        settings = read_settings(folder)
        whole = settings.keys() >= {"method", "measurement", "operator", "model", "dataset"}
        if whole and summary["complete"] and (folder / "metrics.csv").is_file():
            return Stored(folder.name, settings, summary)
    except (OSError, yaml.YAMLError, AttributeError, KeyError):
        pass
    log.warning("The record %s is damaged, and does not count.", folder)
    return None


def file_record(config: Config, run: Path, folder: Path) -> None:
    """Keep the figures but no picture, and no more of any path than its last two parts."""
    settings = without_places(config.resolved())
    write_text(folder / "config.yaml", yaml.safe_dump(settings, sort_keys=False))
    write_text(folder / "run.txt", run.name + "\n")
    for name in ("metrics.csv", "summary.json"):  # the summary last: it marks the record as whole
        with atomic(folder / name) as scratch:
            shutil.copyfile(run / name, scratch)


def without_places(settings: Mapping[str, Any]) -> dict[str, Any]:
    def shorten(key: str, value: Any) -> Any:
        if isinstance(value, dict):
            return without_places(value)
        is_place = (is_text_key(key) or key == "_target_") and not key.endswith("url")
        is_path = isinstance(value, str) and is_place
        return "/".join(Path(value).parts[-2:]).lstrip("/") if is_path else value

    return {key: shorten(key, value) for key, value in settings.items()}
