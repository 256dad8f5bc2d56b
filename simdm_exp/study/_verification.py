"""Recomputing stored records from their images, and grading each against its stored figures."""

import io
import math
import random
import tempfile
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import redirect_stderr
from itertools import zip_longest
from pathlib import Path
from typing import NamedTuple

import pandas as pd
import yaml

from simdm_exp.components import choice_file, choices
from simdm_exp.data.downloads import only_cached
from simdm_exp.errors import UserError
from simdm_exp.experiment.identity import FIRST_RELEASED
from simdm_exp.experiment.key import GROUPS
from simdm_exp.experiment.runner import run
from simdm_exp.experiment.schema import Config
from simdm_exp.moved import released_name
from simdm_exp.study.archive import Archive, Stored
from simdm_exp.study.inputs import Inputs
from simdm_exp.study.paired import read_scores
from simdm_exp.study.presets import load_profile

EQUAL, CLOSE, DIFFERS = "equal", "close", "differs"
# The most by which any image's score may move. docs/reproducing.md says how far rounding moves it.
TOLERANCES = {EQUAL: {"psnr": 0.001, "ssim": 0.0001}, CLOSE: {"psnr": 0.05, "ssim": 0.005}}
SOURCES = ("url", "md5", "list_path")  # settings of a data set that only say where it is
MOST_IMAGES = 3
SECONDS_FOR_MORE_IMAGES = 4  # a record gets further images while it stays below this
SECONDS_PER_ENTRY = 3e-9  # of a Gaussian A, which is generated for the few images too


class Check(NamedTuple):
    record: str  # below the folder of records
    what: str
    images: int
    stored: float  # mean PSNR over those images
    recomputed: float
    change: float  # the largest in one image's PSNR
    grade: str


class Candidate(NamedTuple):
    archive: Archive
    record: Stored

    @property
    def folder(self) -> Path:
        return self.archive.folder / self.record.name

    @property
    def name(self) -> str:
        return f"{self.archive.folder.name}/{self.record.name}"

    @property
    def kind(self) -> tuple[str, str, bool]:
        """Records of one kind run the same code."""
        summary = self.record.summary
        return self.record.settings["method"]["name"], summary["prior"]["name"], self.is_large

    @property
    def is_large(self) -> bool:
        return self.record.summary["shape"][1] > 128

    @property
    def images(self) -> int:
        affordable = int(SECONDS_FOR_MORE_IMAGES / max(self._seconds_per_image, 1e-3))
        return min(max(affordable, 1), MOST_IMAGES, self.record.summary["count"])

    @property
    def seconds(self) -> float:
        summary = self.record.summary
        entries = summary["m"] * math.prod(summary["shape"]) * (summary["operator"] == "gaussian")
        return self.images * self._seconds_per_image + entries * SECONDS_PER_ENTRY

    @property
    def _seconds_per_image(self) -> float:
        return self.record.summary["seconds"] / self.record.summary["count"]


class Verification:
    """Of the records in the profiles' folders below `records`."""

    def __init__(self, records: Path, data: Path | None) -> None:
        self.data, self.inputs = data, Inputs()
        archives = (Archive(folder, self.inputs) for folder in sorted(records.glob("*/")))
        self.candidates = [Candidate(a, record) for a in archives for record in a.records]
        self.passed_over: Counter[str] = Counter()  # by the reason

    def inconsistent(self) -> list[str]:
        """All records whose mean scores are not the means of their images' scores."""
        return [candidate.name for candidate in self.candidates if not _adds_up(candidate)]

    def sample(self, seconds: float, seed: int) -> Iterator[Check]:
        """One record of each kind, the quickest kinds first, and so on until the time is spent."""
        spent = 0.0
        for candidate in self._in_turn(seed):
            if spent and spent + candidate.seconds > seconds:
                continue
            try:
                config = self._config(candidate)
            except UserError as error:
                self.passed_over[str(error)] += 1
                continue
            start = time.perf_counter()
            yield _recompute(candidate, config)
            spent += time.perf_counter() - start

    def _in_turn(self, seed: int) -> Iterator[Candidate]:
        kinds: dict[tuple[str, str, bool], list[Candidate]] = {}
        for candidate in random.Random(seed).sample(self.candidates, len(self.candidates)):
            kinds.setdefault(candidate.kind, []).append(candidate)
        for turn in zip_longest(*kinds.values()):
            yield from sorted(filter(None, turn), key=lambda candidate: candidate.seconds)

    def _config(self, candidate: Candidate) -> Config:
        """The record's run on its first images. Raises if that cannot be made here."""
        record = candidate.record
        settings = dict(record.settings)
        chosen = [settings[group] for group in ("dataset", *GROUPS) if settings.get(group)]
        targets = (released_name(choice["_target_"]) for choice in chosen)
        # A record may come from anyone, so it is never allowed to name code that is not ours.
        if not all(target.removeprefix("simdm_exp.") in FIRST_RELEASED for target in targets):
            raise UserError("They were made with code that is not simdm's.")
        if settings["method"]["name"] == "biht":
            raise UserError("BIHT's signs and thresholds amplify rounding, so it cannot be graded.")
        on_cpu = all(name.endswith("threads") for name in record.summary["hardware"])
        settings |= {"metrics": {"lpips": False}, "logger": None, "shard": {}, "batch_size": "auto"}
        settings["device"] = "cpu" if on_cpu else "auto"  # each draws its own random numbers
        settings["dataset"] = self._dataset(settings["dataset"], candidate.images)
        config = Config.model_validate(settings)
        images = self.inputs.images(config, fetch=True) or []
        scored = {image["sha256"] for image in record.summary["images"]}
        if any(image.sha256 not in scored for image in images):
            raise UserError(f"They are of other {config.dataset.name} images than those at hand.")
        if self.inputs.network(config) is None:
            raise UserError(f"The weights of model={config.model.name} are not on this machine.")
        if not candidate.archive.is_current(record, config):
            raise UserError("They were made with other weights, or a method that has changed.")
        return config

    def _dataset(self, stored: dict[str, object], limit: int) -> dict[str, object]:
        """The record's images, from the data folder or else from today's download."""
        name = str(stored["name"])
        usual = {}
        if name in choices("dataset"):
            usual = yaml.safe_load(choice_file("dataset", name).read_bytes())["dataset"]
        sources = {key: usual[key] for key in SOURCES if key in stored and key in usual}
        below = load_profile("cpu")["datasets"].get(name, {}).get("folder")
        root = self.data and (self.data / below if below else self.data)
        if not (root and root.exists()) or name == "demo":
            root = None
            if stored["_target_"] == "simdm_exp.data.folders.folder":
                raise UserError(f"Their {name} images have no download. Give data=FOLDER.")
        return stored | sources | {"root": root and str(root), "limit": limit}


def _adds_up(candidate: Candidate) -> bool:
    try:
        scores = read_scores(candidate.folder)
    except ValueError:
        return False
    assert scores is not None
    means = {name: (candidate.record.summary[name] or {}).get("mean") for name in scores}
    return all(abs(scores[name].mean() - mean) < 1e-5 for name, mean in means.items() if mean)


def _recompute(candidate: Candidate, config: Config) -> Check:
    """In a folder of its own, so that nothing can be resumed in place of being computed."""
    with tempfile.TemporaryDirectory() as scratch, redirect_stderr(io.StringIO()), only_cached():
        fresh = read_scores(run(config.model_copy(update={"output_dir": scratch})).folder)
    stored, summary = read_scores(candidate.folder), candidate.record.summary
    assert fresh is not None
    assert stored is not None
    stored = stored.loc[fresh.index]
    size = "x".join(map(str, summary["shape"][1:]))
    what = f"{summary['method']}, {summary['prior']['name']}, {size}"
    change = (fresh - stored)["psnr"].abs().max()
    means = stored["psnr"].mean(), fresh["psnr"].mean()
    return Check(candidate.name, what, len(fresh), *means, change, grade(stored, fresh))


def grade(stored: pd.DataFrame, fresh: pd.DataFrame) -> str:
    """By the image whose scores moved most. One that diverged must have done so both times."""
    for name, limits in TOLERANCES.items():
        if all(_within(stored[score], fresh[score], limit) for score, limit in limits.items()):
            return name
    return DIFFERS


def _within(stored: pd.Series, fresh: pd.Series, limit: float) -> bool:
    return bool((((stored - fresh).abs() <= limit) | (stored.isna() & fresh.isna())).all())
