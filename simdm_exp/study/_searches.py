"""The searches under results/tuned/, and which of them a run may take its settings from."""

import re
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path

from simdm_exp.experiment.key import RunKey
from simdm_exp.experiment.schema import Config
from simdm_exp.study._search_space import Range
from simdm_exp.study._trials import Search
from simdm_exp.study._tuning import as_record, tune
from simdm_exp.study.archive import _is_current, _is_of
from simdm_exp.study.inputs import Inputs, Missing


def is_search_for(
    search: Search, config: Config, ranges: dict[str, Range], metric: str, inputs: Inputs
) -> bool:
    """Whether it is of this method, problem and weights, whichever images it had."""
    record = as_record(search, "")
    return (
        (search.metric, search.ranges) == (metric, ranges)
        and search.summary["seeds"] == config.seeds
        and search.summary["dataset"] == config.dataset.name
        and search.settings["dataset"]["validation_limit"] == config.dataset.validation_limit
        and _is_current(record, inputs.pinned(config), inputs)
    )


def had_its_images(search: Search, config: Config, inputs: Inputs) -> bool:
    return _is_of(as_record(search, ""), inputs.images(config, fetch=True) or [])


def folder_name(config: Config) -> str:
    digest = RunKey.of(config).digest(config.dataset, [])
    words = f"{config.dataset.name}-{config.measurement.name}-{config.method.name}"
    return re.sub(r"[^\w-]", "_", words)[:120] + f"-{digest[:8]}"


class Searches:
    """Those in `folder`, where new ones go too, and then those in `shipped`."""

    def __init__(self, folder: Path, inputs: Inputs, shipped: Path | None = None) -> None:
        self.folder, self.inputs = folder, inputs
        places = (path for root in (folder, shipped) if root for path in sorted(root.glob("*/")))
        self.found = {path: search for path in places if (search := Search.read(path))}

    def stored(
        self, config: Config, ranges: dict[str, Range], trials: int, reported: Collection[str] = ()
    ) -> Search | None:
        """The first so many trials of a search that had none of the `reported` images' hashes."""
        found = self._matching(config, ranges, reported).values()
        return next((s.first(trials) for s in found if len(s.trials) >= trials), None)

    def complete(
        self, config: Config, ranges: dict[str, Range], trials: int, reported: Collection[str] = ()
    ) -> Search:
        """`stored`, or else the result of searching now."""
        if search := self.stored(config, ranges, trials, reported):
            return search
        self.inputs.images(config, fetch=True)
        self.inputs.network(config, fetch=True)
        begun = self._matching(config, ranges, reported).items()
        place, earlier = next(
            ((p, s) for p, s in begun if had_its_images(s, config, self.inputs)), (None, None)
        )
        if place is None or place.parent != self.folder:
            place = self._free_place(config)
        self.found[place] = search = tune(config, ranges, trials, place, earlier=earlier)
        return search

    def _matching(
        self, config: Config, ranges: dict[str, Range], reported: Collection[str]
    ) -> dict[Path, Search]:
        """Any validation images of a named data set will do, unless the user has chosen some."""
        chosen = config.dataset.validation_root or config.dataset.name == "folder"
        matching = {}
        for place, search in self.found.items():
            with suppress(Missing):
                if (
                    is_search_for(search, config, ranges, "psnr", self.inputs)
                    and not any(image["sha256"] in reported for image in search.summary["images"])
                    and (not chosen or had_its_images(search, config, self.inputs))
                ):
                    matching[place] = search
        return matching

    def _free_place(self, config: Config) -> Path:
        name = folder_name(self.inputs.pinned(config))
        places = (
            self.folder / (f"{name}-{count}" if count > 1 else name) for count in range(1, 10**6)
        )
        return next(place for place in places if not (place / "search.yaml").exists())
