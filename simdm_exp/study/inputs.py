"""The images and weights that a command stands for, each hashed once."""

from collections.abc import Callable, Iterable
from contextlib import nullcontext, suppress
from typing import Any, NamedTuple

from simdm_exp.components import load_prior
from simdm_exp.data.downloads import Unavailable, only_cached
from simdm_exp.errors import UserError
from simdm_exp.experiment.key import pinned
from simdm_exp.experiment.record import Identity
from simdm_exp.experiment.schema import Component, Config
from simdm_exp.experiment.setup import load_samples
from simdm_exp.files import user_path
from simdm_exp.methods.function import build_method
from simdm_exp.priors.base import Denoiser
from simdm_exp.priors.cost import evaluation_cost
from simdm_exp.priors.function import as_prior
from simdm_exp.report.summary import DISTANCES
from simdm_exp.study._limits import without_limit_warning


class Missing(UserError):
    """An input that the user did not name cannot be had. Other tables can go on without it."""


class Network(NamedTuple):
    sha256: str
    meant_for_gpu: bool
    operations: int | None  # of one evaluation, if they were asked for and could be counted
    generation: int = 1
    is_compact: bool = False


class Inputs:
    """With `fetch`, a method downloads or raises. Without, it gives None for what is not here."""

    def __init__(self) -> None:
        self._found: dict[str, Any] = {}
        self._only_looked_for: set[str] = set()
        self._fingerprints: dict[str, str] = {}

    def pinned(self, config: Config) -> Config:
        return pinned(config, self._fingerprints)

    def check_named(self, configs: Iterable[Config]) -> None:
        """A folder or file that the user has named must load, even if no run is to be made."""
        for config in configs:
            with suppress(Missing):
                self.images(config)
            if _names_a_file(config.method):
                build_method(config.method).weights_fingerprint()
            if _names_a_file(config.method) or _names_a_file(config.model):
                self.network(config)
            for name in ("lpips", *DISTANCES):
                path = getattr(config.metrics, name) and getattr(config.metrics, f"{name}_weights")
                if path and not user_path(path).exists():
                    raise UserError(f"metrics.{name}_weights={path} does not exist. Check it.")

    def images(self, config: Config, fetch: bool = False) -> list[Identity] | None:
        dataset = config.dataset
        key = dataset.model_dump_json()
        if not (fetch or dataset.root or isinstance(self._found.get(key), list)):
            return None

        def load() -> list[Identity]:
            try:
                with without_limit_warning():
                    return list(load_samples(dataset))
            except UserError as error:
                if dataset.root and not isinstance(error, Unavailable):
                    raise
                raise Missing(
                    f"{error} Or give data=FOLDER; or run=false, to render what is on record."
                ) from error

        return self._once(key, load, fetch)

    def network(self, config: Config, fetch: bool = False, costed: bool = False) -> Network | None:
        if (own := build_method(config.method).own_prior()) is not None:
            return Network(own.fingerprint, own.meant_for_gpu, None, own.generation, own.is_compact)

        def load() -> Network:
            try:
                prior = as_prior(load_prior(config.model))
            except UserError as error:
                if isinstance(error, Unavailable) or isinstance(error.__cause__, Unavailable):
                    raise Missing(str(error)) from error
                raise
            cost = None
            if costed and isinstance(prior, Denoiser):
                cost = evaluation_cost(prior.eval(), config.dataset.shape)
            operations = cost.operations if cost else None
            lineage = prior.generation, prior.is_compact
            return Network(prior.fingerprint, prior.meant_for_gpu, operations, *lineage)

        key = config.model.model_dump_json() + (str(config.dataset.shape) if costed else "")
        try:
            return self._once(key, load, fetch)
        except Missing:
            if fetch:
                raise
            return None

    def _once(self, key: str, load: Callable[[], Any], fetch: bool) -> Any:
        if key not in self._found or (fetch and key in self._only_looked_for):
            self._only_looked_for.discard(key)
            try:
                with nullcontext() if fetch else only_cached():
                    self._found[key] = load()
            except Missing as error:
                self._found[key] = error
                self._only_looked_for |= set() if fetch else {key}
        if isinstance(found := self._found[key], Missing):
            raise found
        return found


def _names_a_file(component: Component) -> bool:
    return any(value for key, value in component.arguments.items() if key.endswith("path"))
