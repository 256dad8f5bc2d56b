"""From the arguments of `benchmark` to one configuration for each method."""

from collections.abc import Mapping, Sequence
from typing import Any

from pydantic import BaseModel

from simdm_exp.components import Component, choices, read_choice, resolve_target
from simdm_exp.errors import UserError
from simdm_exp.experiment.configure import compose
from simdm_exp.experiment.schema import Config, Measurement
from simdm_exp.experiment.setup import build_link
from simdm_exp.methods.function import build_method
from simdm_exp.priors.function import FunctionDenoiser, as_prior
from simdm_exp.sensing.links import FunctionLink, Link
from simdm_exp.sensing.noise import NoiseModel
from simdm_exp.sensing.operator import Operator
from simdm_exp.study._search_space import with_settings
from simdm_exp.study.configs import settable_keys
from simdm_exp.study.presets import method_settings


def configure_all(
    methods: Mapping[str, Any],
    overrides: Sequence[str],
    prior: Any,
    operator: Any,
    link: Any,
    noise: Any,
) -> dict[str, Config]:
    """Refuses what it can before anything runs."""
    if isinstance(overrides, str):
        raise UserError(f"overrides must be a list, as in {overrides.split()}.")
    if any(_key(word) == "method" for word in overrides):
        raise UserError("Name the methods in the first argument, and leave method= out.")
    tuning = [word for word in overrides if _key(word).startswith("method.")]
    shared = [*_measurement_like(link), *(word for word in overrides if word not in tuning)]
    if isinstance(operator, Operator):
        shared.insert(0, f"measurement.m={operator.m}")
    common = compose(shared)
    if common.shard.count > 1:
        raise UserError("A benchmark needs every image. Leave shard.count out.")
    given = _given(common, prior, operator, link, noise)

    configs, unused = {}, set(tuning)
    for label, method in methods.items():
        if isinstance(method, str | Mapping):
            config, used = _named(method, shared, tuning)
            unused -= used
        else:
            config = common.model_copy(update={"method": _holding(method)})
        configs[label] = config = config.model_copy(update=given)
        build_method(config.method).check(build_link(config), config.dataset.shape)
    if unused:
        raise UserError(f"No method that is given by name has a setting {_key(min(unused))}.")
    return configs


def _named(
    method: str | Mapping[str, Any], shared: list[str], tuning: list[str]
) -> tuple[Config, set[str]]:
    """Its configuration, and those of the shared `method.` overrides that it has a key for."""
    settings = dict(method) if isinstance(method, Mapping) else {"name": method}
    if not isinstance(name := settings.pop("name", None), str | None):
        held = compose(shared).model_copy(update={"method": _holding(name)})
        return with_settings(held, settings), set()
    choice = method_settings(str(name))
    words = [f"{key}={value}" for key, value in choice.items()]
    used = [word for word in tuning if _key(word) in settable_keys(words)]
    config = compose([*shared, *words, *("++" + word.lstrip("+") for word in used)])
    return with_settings(config, settings), set(used)


def _given(config: Config, prior: Any, operator: Any, link: Any, noise: Any) -> dict[str, Any]:
    given: dict[str, Any] = {}
    if prior is not None:
        given["model"] = model = _holding(made := as_prior(prior))
        if isinstance(made, FunctionDenoiser):
            given["model"] = model.model_copy(update={"name": _holding(made.denoiser).name})
    if operator is not None:
        given["operator"] = _holding(operator)
    if link is not None:
        if not isinstance(link, Link):
            link = FunctionLink(function=link, sigma=config.measurement.sigma)
        given["measurement"] = Measurement.holding(link, **_shown(link) | {"m": config.m})
    if noise is not None:
        if not isinstance(noise, NoiseModel):
            raise UserError("noise must be a NoiseModel, such as PoissonNoise(photons=100).")
        given["noise"] = _holding(noise)
    return given


def _measurement_like(link: Any) -> list[str]:
    """Some methods' files take a default from the measurement's."""
    if link is None:
        return []
    if isinstance(link, type) or not callable(link):
        raise UserError("link must be a Link, not its class, or a function of z.")
    for name in choices("measurement"):
        if isinstance(link, resolve_target(read_choice("measurement", name)._target_)):
            return [f"measurement={name}"]
    return ["measurement=magnitude" if getattr(link, "even", False) else "measurement=linear"]


def _holding(thing: Any) -> Component:
    return Component.holding(thing, **_shown(thing))


def _shown(thing: Any) -> dict[str, Any]:
    """The settings that its record's config.yaml can show."""
    fields = dict(thing) if isinstance(thing, BaseModel) else {}
    return {k: v for k, v in fields.items() if type(v) in (bool, int, float, str) and k != "name"}


def _key(override: str) -> str:
    return override.partition("=")[0].lstrip("+~")
