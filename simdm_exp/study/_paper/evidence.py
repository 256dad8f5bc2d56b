"""The records, of every profile, that measure each of the paper's results."""

import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from simdm_exp.components import choices
from simdm_exp.errors import UserError
from simdm_exp.experiment.identity import canonical
from simdm_exp.study._paper.catalogue import PRESETS, SUBSTITUTE_PRESETS, Result, results
from simdm_exp.study._row_settings import with_tuned_settings
from simdm_exp.study._searches import Searches
from simdm_exp.study.archive import Archive, Stored
from simdm_exp.study.configs import checked, configure, settable_keys
from simdm_exp.study.frame import measured_figures
from simdm_exp.study.inputs import Inputs
from simdm_exp.study.presets import Job, Table, load_table
from simdm_exp.study.render import stated_changes

# A path only says where the user keeps the network. Its other settings change the results.
ALTERS_THE_METHOD = re.compile(r"[+~]*(method|solver|model\.(?![\w.]*path=))")


@dataclass(frozen=True, eq=False)
class Evidence:
    record: Stored
    folder: Path
    job: Job
    table: Table
    profile: str
    changes: tuple[str, ...]  # the user's overrides that bear on it
    in_papers_setting: bool

    @cached_property
    def figures(self) -> dict[str, Any]:
        return measured_figures(self.record.summary)

    @cached_property
    def images(self) -> frozenset[str]:
        return frozenset(image["sha256"] for image in self.record.summary["images"])

    @property
    def origin(self) -> tuple[str, str, tuple[str, ...]]:
        """Its profile, operator and overrides."""
        return self.profile, self.record.summary["operator"], self.changes

    @property
    def prior(self) -> str:
        return self.record.summary["prior"]["name"]

    @property
    def size(self) -> str:
        return "x".join(map(str, self.record.summary["shape"][1:]))

    @property
    def strength(self) -> tuple[bool, int, int]:
        """The paper's setting counts most, then the images' size, then their number."""
        _, height, width = self.record.summary["shape"]
        return self.in_papers_setting, height * width, len(self.images)


def papers_jobs() -> dict[Result, Job]:
    """The run that measures each result with the paper's network, size and 100 images."""
    tables = {name: load_table(name, "paper", {}) for name in PRESETS}
    return {result: result.jobs(tables[result.preset])[0] for result in results()}


def gather(
    results_folder: Path,
    inputs: Inputs,
    changes: Mapping[str, Mapping[str, str]],
    shipped: Callable[[str, str], Path | None] = lambda part, profile: None,
) -> dict[Result, list[Evidence]]:
    """Each result's records, of every profile, the strongest first.

    `changes` holds a command's overrides under its profile. The records made with those count too.
    `shipped("records", profile)` is a further folder of them, and likewise for "tuned".
    """
    found: dict[Result, list[Evidence]] = {result: [] for result in results()}
    references = papers_jobs()
    for profile in choices("profile"):
        records, tuned = (results_folder / part / profile for part in ("records", "tuned"))
        archive = Archive(records, inputs, shipped("records", profile))
        searches = Searches(tuned, inputs, shipped("tuned", profile))
        for table in _tables(profile, changes.get(profile, {})) if archive.records else ():
            table, stated = with_tuned_settings(table, searches), tuple(stated_changes(table))
            for result, evidence in found.items():
                evidence += [
                    Evidence(
                        record,
                        archive.folder / record.name,
                        job,
                        table,
                        profile,
                        stated,
                        _is_papers_setting(record, references[result], stated),
                    )
                    for job in result.jobs(table)
                    for record in archive.matching(job)
                ]
    return {
        result: sorted(evidence, key=lambda item: item.strength, reverse=True)
        for result, evidence in found.items()
    }


def _tables(profile: str, changes: Mapping[str, str]) -> Iterator[Table]:
    """Each preset with the overrides that it can take, and then as it is. One seed counts."""
    for name in (*PRESETS, *SUBSTITUTE_PRESETS):
        with suppress(UserError):  # the profile lacks its data set
            plain = load_table(name, profile, {})
            known = {key for job in plain.jobs for key in settable_keys(job.overrides)} - {"seeds"}
            own = {key: value for key, value in changes.items() if key.lstrip("+") in known}
            if stated_changes(changed := load_table(name, profile, own)):
                with suppress(UserError):  # they suit another table's methods
                    yield from checked([changed], None)
            yield plain


def _is_papers_setting(record: Stored, reference: Job, changes: tuple[str, ...]) -> bool:
    """Whether it has the paper's network, data set, size, measurements and method."""
    config = configure(reference)
    wanted, summary = config.resolved(), record.summary
    return (
        (summary["prior"]["name"], summary["dataset"]) == (config.model.name, config.dataset.name)
        and tuple(summary["shape"]) == config.dataset.shape
        and not summary.get("noise")
        and all(
            canonical(record.settings[group]) == canonical(wanted[group])
            for group in ("measurement", "operator")
        )
        and not any(ALTERS_THE_METHOD.match(change) for change in changes)
    )
