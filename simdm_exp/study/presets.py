"""The tables of conf/experiment/, expanded for a profile into the runs that fill them."""

import hashlib
import itertools
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import yaml

from simdm_exp.components import choice_file, choices, conf_cache
from simdm_exp.errors import UserError
from simdm_exp.study._labels import curve_name, filled, label_of

if TYPE_CHECKING:
    from simdm_exp.study._trials import Search

# These change where or how fast a run happens, or what else is scored, but not its images.
INCIDENTAL = (
    "metrics",
    "logger",
    "device",
    "batch_size",
    "output_dir",
    "operator.memory_gb",
    "shard",
    "method._search_",
)
PLACES = ("root", "path")
OUTSIDE = "outside/target"  # the `method` of a class or function that has no file in conf/
PAPER = "Tang et al. (2025)"
TRIALS = 12


@dataclass(frozen=True)
class Job:
    label: str
    published_as: str
    settings: dict[str, Any]
    data_folder: str  # below the study's data folder, if it has one
    record: str | None = None  # the folder that holds its figures, or will, if that is not `key`
    unchanged: dict[str, Any] | None = None  # the settings before the user's overrides
    added: bool = False  # by the user's add=
    curve: str = ""  # its label, without what the row's lists vary
    varied: tuple[str, ...] = ()  # the keys of those lists
    tuning: dict[str, Any] | None = None  # what differs while it is tuned; None if it never is
    tuned_file: str | None = None
    search: "Search | None" = None  # that its settings come from
    untuned: bool = False  # it waits for a search, and until then has no settings to be run with

    @property
    def overrides(self) -> list[str]:
        return [f"{k}={'null' if value is None else value}" for k, value in self.settings.items()]

    @property
    def key(self) -> str:
        """What its records' names start with. Which of them count is for `RunKey` to say."""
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
        method = (
            re.split(r"\W", self.method)[-1]
            if self.settings["method"] == OUTSIDE
            else self.settings["method"]
        )
        return f"{dataset}-{self.settings['measurement']}-{method}-{digest}"

    @property
    def places(self) -> list[str]:
        """The files and folders that its settings name, which `key` leaves out."""
        return sorted(word for word in self.overrides if word.partition("=")[0].endswith(PLACES))

    @property
    def method(self) -> str:
        """The choice of `method`, or the target of an outside one."""
        return self.settings.get("method._target_", self.settings["method"])

    def folder(self, records: Path) -> Path:
        return records / (self.record or self.key)


@dataclass(frozen=True)
class Block:
    """Rows that share their images and measurements, and so can be ranked."""

    m: int | None  # if the name states it
    name: str
    jobs: list[Job]
    topic: str = ""  # the preset's name for it
    remarks: tuple[str, ...] = ()  # for the caption

    @property
    def rows(self) -> list[list[Job]]:
        """The jobs of each row, which differ only in their seeds."""
        rows: dict[tuple[str, str], list[Job]] = {}
        for job in self.jobs:
            unseeded = {key: value for key, value in job.settings.items() if key != "seed"}
            rows.setdefault((job.label, replace(job, settings=unseeded).key), []).append(job)
        return list(rows.values())

    @property
    def published_as(self) -> str:
        """Its entry in the column m of the published figures."""
        return self.topic or str(self.m or "")


@dataclass(frozen=True)
class Table:
    name: str
    title: str
    columns: list[str]
    digits: int | None
    figure: str | list[str] | None
    blocks: list[Block]
    reference: str | None = None  # the row that paired differences are taken from
    note: str | None = None
    changes: Mapping[str, str] = field(default_factory=dict)  # the user's
    source: str = PAPER  # of its published figures
    additions: tuple[str, ...] = ()  # the user's add=
    row_changes: Mapping[str, str] = field(default_factory=dict)  # the user's, for single rows
    trials: int = 0  # with which each row is tuned
    options: tuple[str, ...] = ()  # the user's tune= and trials=
    published: str = ""  # the preset whose published figures it shows, if not its own
    published_size: int | None = None  # of the images that those are of

    @property
    def jobs(self) -> list[Job]:
        return [job for block in self.blocks for job in block.jobs]

    @property
    def timed(self) -> bool:
        return "seconds" in self.columns or any(f.endswith("_seconds") for f in self.figures)

    @property
    def figures(self) -> list[str]:
        return [self.figure] if isinstance(self.figure, str) else self.figure or []


def table_names() -> list[str]:
    return choices("experiment")


def load_profile(name: str) -> dict[str, Any]:
    return _read("profile", name)


def load_table(
    name: str, profile_name: str, changes: Mapping[str, str], additions: Sequence[str] = ()
) -> Table:
    """`changes` are the user's overrides, which apply to every run. Each addition is a row."""
    preset, profile = _read("experiment", name), load_profile(profile_name)
    if "method" in changes:
        raise UserError(
            f"A table names its own methods. Did you mean methods={changes['method']}? "
            "add= gives it one more."
        )
    blocks, parts = [], preset.get("blocks", [{}])
    names_m = "m" in preset or any("measurement.m" in own for own in [changes, *parts])
    for part in map(dict, parts):
        topic, row_changes = part.pop("name", ""), part.pop("rows", {})
        if fixed := [key for key in changes if key in part and "." not in key]:
            raise UserError(f"The table {name} sets {fixed[0]} block by block. Leave it out.")
        data = _data(profile_name, (preset["settings"] | part)["dataset"], name)
        for images in map(dict, _image_sets(name, profile_name, data["blocks"])):
            prefixes, counts = images.pop("only", ""), images.pop("m", preset.get("m", [None]))
            prefixes = (prefixes,) if isinstance(prefixes, str) else tuple(prefixes)
            edits = images.pop("rows", {}) | row_changes
            for m in counts:
                shared = preset["settings"] | images | ({"measurement.m": m} if m else {}) | part
                shared["tuning"] = _tuning(preset, images, part)
                jobs = [
                    job
                    for row in _rows(preset, edits)
                    for job in _jobs(row, shared, changes, profile["paper_models"], data["folder"])
                    if job.settings["method"].startswith(prefixes)
                ]
                jobs += [_added(text, shared, changes, data["folder"]) for text in additions]
                blocks.append(_block(topic, [j for job in jobs for j in _seeded(job)], names_m))
    columns = preset.get("columns", ["psnr", "ssim", "lpips"])
    digits, figure, reference, note = map(preset.get, ("digits", "figure", "reference", "note"))
    title, source = preset["title"], preset.get("source", PAPER)
    table = Table(name, title, columns, digits, figure, merged(blocks), reference, note, changes)
    return replace(
        table,
        source=source,
        additions=tuple(additions),
        trials=preset.get("trials", TRIALS) if preset.get("tune") else 0,
        published=preset.get("published", ""),
        published_size=_read("dataset", preset["settings"]["dataset"])["dataset"]["size"]
        if "dataset" in preset["settings"]
        else None,
    )


def whole_number(key: str, value: Any) -> int:
    if not str(value).isdecimal() or int(value) < 1:
        raise UserError(f"{key}={value} is not a whole number of at least 1.")
    return int(value)


def _seeded(job: Job) -> list[Job]:
    """A job for each of its `seeds`. The first is the one that the row has without them."""
    settings = dict(job.settings)
    count, first = whole_number("seeds", settings.pop("seeds", 1)), str(settings.get("seed", 0))
    later = range(int(first) + 1, int(first) + count) if first.isdecimal() else ()
    return [replace(job, settings=settings | own) for own in ({}, *({"seed": s} for s in later))]


def _tuning(*layers: Mapping[str, Any]) -> dict[str, Any] | None:
    """Their `tuning` settings, each laid over those before. None if one of them says false."""
    merged: dict[str, Any] = {}
    for own in (layer.get("tuning", {}) for layer in layers):
        if not own and own != {}:
            return None
        merged |= own if isinstance(own, dict) else {}
    return merged


def method_settings(method: str) -> dict[str, Any]:
    """For a choice of `method`, `package.module.name` or `file.py:name`."""
    if not re.search("[.:]", method):
        choice_file("method", method)
        return {"method": method}
    name = re.split("[.:]", method)[-1]
    return {"method": OUTSIDE, "method._target_": method, "method.name": name}


def _added(text: str, shared: dict[str, Any], changes: Mapping[str, str], folder: str) -> Job:
    """`text` is METHOD or LABEL=METHOD. A row without a label gets the method's title later."""
    label, _, method = text.rpartition("=")
    unchanged = {k: v for k, v in shared.items() if not k.startswith("method.")}
    tuning = unchanged.pop("tuning")
    settings = unchanged | method_settings(method) | dict(changes)
    return Job(label, "", settings, folder, added=True, tuning=tuning)


def _data(profile_name: str, dataset: str, table: str) -> dict[str, Any]:
    datasets = load_profile(profile_name)["datasets"]
    if dataset not in datasets and dataset not in load_profile("paper")["datasets"]:
        return {"folder": dataset, "blocks": [{}]}  # profiles only scale the paper's data sets
    if dataset not in datasets:
        raise UserError(
            f"The table {table} is on {dataset}, and profile={profile_name} has only "
            f"{', '.join(datasets)}. Choose another experiment or profile."
        )
    return datasets[dataset]


def _image_sets(table: str, profile_name: str, usual: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """The table's own, each laid over the first of its data set's usual ones, or else those."""
    own = _read("experiment", table).get("profiles", {}).get(profile_name)
    sets = load_profile(profile_name).get("tables", {}).get(table) if own is None else [own]
    return [usual[0] | images for images in sets] if sets else usual


def block_name(topic: str, size: Any, m: int | None) -> str:
    height, width = size if isinstance(size, list | tuple) else (size, size)
    return ", ".join(filter(None, [topic, f"{height}x{width}", f"m={m}" if m else ""]))


def merged(blocks: Iterable[Block]) -> list[Block]:
    """Overrides can make blocks or rows the same. Each is then shown once."""
    by_name: dict[str, Block] = {}
    for block in _told_apart(list(blocks)):
        earlier = by_name[block.name].jobs if block.name in by_name else []
        keys = {(job.label, job.settings.get("seed")): job.key for job in earlier}
        if any(keys.get((j.label, j.settings.get("seed")), j.key) != j.key for j in block.jobs):
            raise UserError(f"Two different blocks would both be named {block.name}. Rename one.")
        jobs: dict[tuple[str, str], Job] = {}
        for job in [*earlier, *block.jobs]:
            jobs.setdefault((job.label, job.key), job)
        by_name[block.name] = replace(block, jobs=list(jobs.values()))
    return list(by_name.values())


def _told_apart(blocks: list[Block]) -> Iterator[Block]:
    """Blocks of one name on different numbers of images are named by that number too."""
    limits = [_dataset_setting(block.jobs[0], "limit") for block in blocks]
    for block, limit in zip(blocks, limits, strict=True):
        alike = {str(n) for b, n in zip(blocks, limits, strict=True) if b.name == block.name}
        yield replace(block, name=f"{block.name}, first {limit}") if len(alike) > 1 else block


def _dataset_setting(job: Job, key: str) -> Any:
    usual = _read("dataset", job.settings["dataset"])["dataset"][key]
    return job.settings.get(f"dataset.{key}") or usual


def _block(topic: str, jobs: list[Job], names_m: bool) -> Block:
    size, m = _dataset_setting(jobs[0], "size"), str(jobs[0].settings.get("measurement.m"))
    count = int(m) if names_m and m.isdecimal() else None
    return Block(count, block_name(topic, size, count), jobs, topic)


def _rows(preset: dict[str, Any], row_changes: dict[str, Any]) -> Iterator[dict[str, Any]]:
    """A block changes a row by its label, or drops it with null."""
    if unknown := row_changes.keys() - {row["label"] for row in preset["rows"]}:
        raise UserError(f"A block of '{preset['title']}' names no row of it: {min(unknown)}.")
    for row in preset["rows"]:
        if (own := row_changes.get(row["label"], {})) is not None:
            yield row | own


def _jobs(
    row: dict[str, Any],
    shared: dict[str, Any],
    changes: Mapping[str, str],
    paper_models: bool,
    folder: str,
) -> Iterator[Job]:
    """A row with lists stands for every combination; the values fill its label's braces."""
    tuning, file = _tuning(shared, row), row.pop("tuned", None)
    pattern = str(row.pop("label"))
    model, published, curve = (row.pop(key, None) for key in ("paper_model", "published", "curve"))
    if model and paper_models:
        row["model"] = model
    varied = {key: values for key, values in row.items() if isinstance(values, list)}
    for values in itertools.product(*varied.values()):
        unchanged = shared | row | dict(zip(varied, values, strict=True))
        del unchanged["tuning"]
        unchanged |= method_settings(unchanged["method"]) | {
            key: value for key, value in unchanged.items() if key.startswith("method.")
        }
        settings = unchanged | dict(changes)
        shown = {key: settings[key] for key in varied}
        yield Job(
            label_of(pattern, varied, shown),
            filled(published or pattern, shown),
            settings,
            folder,
            unchanged=unchanged,
            curve=curve or curve_name(pattern),
            varied=tuple(varied),
            tuning=tuning,
            tuned_file=file,
        )


@conf_cache
def _read(group: str, name: str) -> dict[str, Any]:
    return yaml.safe_load(choice_file(group, name).read_bytes())
