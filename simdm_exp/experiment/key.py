"""A run's identity. It names the run's folder, and says which records a table may show."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

from simdm_exp.components import Component, is_ours, resolve_target
from simdm_exp.experiment.identity import (
    REVISED,
    REVISION,
    _in_effect_under,
    as_released,
    canonical,
    kind_of,
    without_locations,
)
from simdm_exp.experiment.schema import Config, Dataset
from simdm_exp.files import user_path
from simdm_exp.fingerprint import fingerprint
from simdm_exp.moved import released_name
from simdm_exp.priors.function import FunctionDenoiser

GROUPS = ("method", "measurement", "noise", "operator", "model")


@dataclass(frozen=True)
class RunKey:
    """What decides a run's estimates, besides its images and weights, which count by their hashes.

    A choice of ours counts by its settings, in their canonical form. Any other counts by
    its fingerprint: all its settings, its code, and the files that those name.
    """

    revision: int
    shape: tuple[int, ...]
    m: int
    seed: int
    precision: str
    groups: Mapping[str, Mapping[str, Any]]  # as in config.yaml
    outside: Mapping[str, str]  # the fingerprint of each group that is not ours
    samples: int = 1

    @classmethod
    def of(cls, config: Config, own_prior: bool = False) -> Self:
        """A method with a prior of its own does not depend on `model`."""
        settings, outside = config.resolved(), {}
        groups = _groups(settings, own_prior)
        for group in groups.keys() & outside_sources(config).keys():
            component = getattr(config, group)
            outside[group] = component.pinned or _fingerprint(component, group)
        problem = config.dataset.shape, config.m, config.seed, config.precision
        method = released_name(config.method.target).removeprefix("simdm_exp.")
        revised = REVISED.get(method, 0)
        return cls(
            REVISION + revised, *problem, groups, dict(sorted(outside.items())), config.draws
        )

    @classmethod
    def of_record(cls, settings: Mapping[str, Any], summary: Mapping[str, Any]) -> Self:
        # Before records said so, OneShot's GAN was the one prior that a method brought.
        own_prior = summary.get("own_prior", summary["prior"]["name"] == "gan")
        problem = tuple(summary["shape"]), summary["m"], settings["seed"], settings["precision"]
        groups = _groups(settings, own_prior)
        outside, samples = summary.get("outside", {}), settings.get("samples", 1)
        return cls(summary.get("revision", 1), *problem, groups, outside, samples)

    def describes(self, record: "RunKey") -> bool:
        """Whether the record is of this run. One that has no `model` had no use for it."""
        unused = {"model"} - record.groups.keys()
        outside = {group: mark for group, mark in self.outside.items() if group not in unused}
        return (
            (self.revision, self.shape, self.m) == (record.revision, record.shape, record.m)
            and (self.seed, self.precision) == (record.seed, record.precision)
            and self.samples == record.samples
            and (self.groups.keys() - unused, outside) == (record.groups.keys(), record.outside)
            and all(
                kind_of(self.groups[group]["_target_"]) == kind_of(stored["_target_"])
                and canonical(self.groups[group]) == canonical(stored)
                for group, stored in record.groups.items()
                if group not in outside
            )
        )

    def digest(self, dataset: Dataset, weights: list[str | None]) -> str:
        """The end of a folder's name. Released folders keep theirs, so this form is fixed."""
        ours = is_ours(dataset.source("dataset"))
        # Images are checked by their pixels, so a reader's settings need only keep folders apart.
        reader = as_released(dataset.target, dataset.arguments) if ours else [repr(dataset)]
        parts = {
            "revision": self.revision,
            "dataset": [*reader, dataset.limit],
            "root": dataset.folder and str(dataset.folder.resolve()),
            "problem": [self.shape, self.m, self.seed, self.precision],
            "model": None,
            "weights": weights,
        } | {{"measurement": "link"}.get(g, g): self._as_released(g) for g in self.groups}
        if self.samples > 1:
            parts["samples"] = self.samples
        if dataset.split != "test":
            place = dataset.validation_root and str(user_path(dataset.validation_root).resolve())
            parts["split"] = [dataset.split, place, dataset.validation_limit]
        return hashlib.sha256(
            json.dumps(without_locations(parts), sort_keys=True).encode()
        ).hexdigest()[:10]

    def _as_released(self, group: str) -> Any:
        if group in self.outside:
            return self.outside[group]
        component = Component.model_validate(self.groups[group])
        settings, made = component.arguments, resolve_target(component.target)
        if group == "measurement":
            del settings["m"]
        if hasattr(made, "model_dump"):  # with its defaults, and its own types
            settings = made(**settings).model_dump()
        return as_released(component.target, settings)


def outside_sources(config: Config) -> dict[str, Any]:
    """The class, function or object of each group that is not ours."""
    chosen = {group: component for group in GROUPS if (component := getattr(config, group))}
    sources = {group: _source(component, group) for group, component in chosen.items()}
    return {g: source for g, source in sources.items() if chosen[g].held or not is_ours(source)}


def pinned(config: Config, known: dict[str, str]) -> Config:
    """With fingerprints that stay as they first were, so that one command sees one run."""
    update = {}
    for group in outside_sources(config):
        component = getattr(config, group)
        if (name := group + component.model_dump_json()) not in known:
            known[name] = _fingerprint(component, group)
        update[group] = component.with_fingerprint(known[name])
    return config.model_copy(update=update)


def _groups(settings: Mapping[str, Any], own_prior: bool) -> dict[str, Any]:
    used = {g: settings[g] for g in GROUPS if settings.get(g) and not (own_prior and g == "model")}
    return used | {"method": _in_effect_under(used["method"], used["measurement"])}


def _source(component: Component, group: str) -> Any:
    source = component.source(group)
    return source.denoiser if isinstance(source, FunctionDenoiser) else source


def _fingerprint(component: Component, group: str) -> str:
    sigma = {"sigma": getattr(component, "sigma", None)} if group == "measurement" else {}
    return fingerprint(_source(component, group), component.arguments | sigma)
