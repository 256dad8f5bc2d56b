"""A search for a method's settings, as its folder holds it.

search.yaml says what was searched, trials.csv has a line for each trial, and tuned.yaml has the
winner's settings.
"""

import csv
import io
import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple, Self

import yaml
from omegaconf import OmegaConf

from simdm_exp.errors import UserError, first_line
from simdm_exp.files import user_path, write_text
from simdm_exp.report.summary import FORMAT_VERSION, METRICS
from simdm_exp.study._search_space import Point, Range, nested

FIGURES = (*METRICS, "nfe", "seconds", "diverged")


class Trial(NamedTuple):
    settings: Point
    figures: dict[str, float]


@dataclass(frozen=True)
class Search:
    """`settings` and `summary` are those of the first trial's record, which has the defaults."""

    metric: str
    ranges: dict[str, Range]
    settings: dict[str, Any]
    summary: dict[str, Any]
    trials: tuple[Trial, ...] = ()

    def merit(self, trial: Trial) -> float:
        """Higher is better. A mean over the images that happened not to diverge is no merit."""
        value = math.nan if trial.figures["diverged"] else trial.figures.get(self.metric, math.nan)
        return -value if self.metric == "lpips" else value

    def first(self, count: int) -> Self:
        return replace(self, trials=self.trials[:count])

    @property
    def winner(self) -> Trial:
        sound = [trial for trial in self.trials if math.isfinite(self.merit(trial))]
        if not sound:
            raise UserError(
                f"{self.summary['method']} diverged in all {len(self.trials)} trials. "
                "Change its search ranges."
            )
        return max(sound, key=self.merit)

    def write(self, folder: Path) -> None:
        table = io.StringIO()
        writer = csv.writer(table, lineterminator="\n")
        writer.writerow(["trial", *(f"method.{name}" for name in self.ranges), *FIGURES])
        for number, (settings, figures) in enumerate(self.trials):
            scores = (f"{figures[name]:.8g}" if name in figures else "" for name in FIGURES)
            writer.writerow([number, *(_as_text(settings[name]) for name in self.ranges), *scores])
        write_text(folder / "trials.csv", table.getvalue())
        described = {
            "format_version": FORMAT_VERSION,
            "metric": self.metric,
            "ranges": {name: within.as_declared() for name, within in self.ranges.items()},
            "settings": self.settings,
            "summary": self.summary,
        }
        write_text(folder / "search.yaml", yaml.safe_dump(described, sort_keys=False))

    @classmethod
    def read(cls, folder: Path) -> Self | None:
        if not (folder / "search.yaml").is_file():
            return None
        try:
            loader = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
            described = yaml.load((folder / "search.yaml").read_bytes(), loader)
            if described["format_version"] > FORMAT_VERSION:
                raise UserError(f"{folder} was written by a newer simdm. Upgrade to read it.")
            with (folder / "trials.csv").open(encoding="utf-8-sig", newline="") as file:
                trials = tuple(map(_trial, csv.DictReader(file)))
            ranges = {
                name: Range.declared(name, text, trials[0].settings[name])
                for name, text in described["ranges"].items()
            }
            return cls(
                described["metric"], ranges, described["settings"], described["summary"], trials
            )
        except (OSError, yaml.YAMLError, LookupError, TypeError, ValueError) as error:
            raise UserError(
                f"The search in {folder} is damaged ({first_line(error)}). Delete its search.yaml "
                "to search again."
            ) from error


def _as_text(value: Any) -> str:
    return yaml.safe_dump(value, default_flow_style=True).removesuffix("...\n").strip()


def _trial(line: Mapping[str, str]) -> Trial:
    settings = {
        key.removeprefix("method."): yaml.safe_load(text)
        for key, text in line.items()
        if key.startswith("method.")
    }
    return Trial(settings, {name: float(line[name]) for name in FIGURES if line[name]})


def write_tuned(settings: Mapping[str, Any], file: Path) -> None:
    write_text(file, yaml.safe_dump({"method": nested(settings, {})}, sort_keys=False))


def read_tuned(place: str) -> dict[str, Any]:
    """The settings of a tuned.yaml, or of the one in a folder, as `method.` keys."""
    file = user_path(place) / "tuned.yaml" if user_path(place).is_dir() else user_path(place)
    try:  # with OmegaConf, since PyYAML takes 1e-3 for text
        content: Any = OmegaConf.to_container(OmegaConf.load(io.BytesIO(file.read_bytes())))
    except (OSError, yaml.YAMLError) as error:
        raise UserError(f"Cannot read tuned={place} ({first_line(error)}). Check it.") from error
    if not isinstance(content, dict) or not isinstance(content.get("method"), dict):
        raise UserError(f"tuned={place} must hold settings such as `method: {{step: 0.04}}`.")
    return _dotted(content["method"], "method.")


def _dotted(settings: Mapping[str, Any], prefix: str) -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for key, value in settings.items():
        flat |= (
            _dotted(value, f"{prefix}{key}.") if isinstance(value, dict) else {prefix + key: value}
        )
    return flat
