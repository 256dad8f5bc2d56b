"""The ranges in which a method's settings are tuned, and the next settings to try in them."""

import inspect
import math
import warnings
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from pydantic import BaseModel

from simdm_exp.components import Component
from simdm_exp.errors import UserError
from simdm_exp.experiment.schema import Config
from simdm_exp.settings import explaining

EDGE = 0.05  # of a range, within which a winner counts as lying at its end
DIGITS = 3

Point = dict[str, Any]


@dataclass(frozen=True)
class Range:
    """From `low` to `high`, on a logarithmic scale if both are positive; or else `choices`."""

    low: float = 0
    high: float = 0
    whole: bool = False
    choices: tuple[Any, ...] = ()

    @classmethod
    def declared(cls, name: str, text: Any, default: Any) -> "Range":
        if isinstance(text, Mapping) and text.keys() == {"choices"} and text["choices"]:
            return cls(choices=tuple(text["choices"]))
        ends = list(text) if isinstance(text, list | tuple) else []
        numbers = all(type(end) in (int, float) and math.isfinite(end) for end in ends)
        if len(ends) != 2 or not numbers or ends[0] >= ends[1]:
            raise UserError(
                f"The search range of method.{name} is {text}. Write [low, high], with low below "
                "high, or {choices: [a, b]}."
            )
        return cls(ends[0], ends[1], whole=all(type(number) is int for number in (*ends, default)))

    def as_declared(self) -> Any:
        return {"choices": list(self.choices)} if self.choices else [self.low, self.high]

    def holds(self, value: Any) -> bool:
        if self.choices:
            return value in self.choices
        return type(value) in (int, float) and self.low <= value <= self.high

    def at(self, share: float) -> Any:
        """The value that lies this far, from 0 to 1, through it."""
        if self.choices:
            return self.choices[int(share * len(self.choices))]
        if self.low > 0:
            return self.rounded(self.low * (self.high / self.low) ** share)
        return self.rounded(self.low + share * (self.high - self.low))

    def rounded(self, value: Any) -> Any:
        """To few digits, so that it can be typed and printed."""
        if self.choices:
            return value
        if self.whole:
            return round(value)
        narrowness = max(abs(self.low), abs(self.high)) / (self.high - self.low)
        digits = DIGITS + max(0, int(math.log10(narrowness)))
        return float(min(max(float(f"{value:.{digits}g}"), self.low), self.high))

    def is_at_edge(self, value: Any) -> bool:
        if self.choices or type(value) not in (int, float):
            return False
        return not self.at(EDGE) < value < self.at(1 - EDGE)

    def distribution(self) -> Any:
        from optuna import distributions

        if self.choices:
            return distributions.CategoricalDistribution(self.choices)
        kind: Any = distributions.IntDistribution if self.whole else distributions.FloatDistribution
        return kind(self.low, self.high, log=self.low > 0)


def ranges_of(method: Component, given: Collection[str] = ()) -> dict[str, Range]:
    """Those of its YAML file, or else its `search_ranges`, but for the keys that were `given`."""
    declared = method.search_ or getattr(method.source("method"), "search_ranges", {})
    fixed = {key.lstrip("+") for key in given}
    return {
        name: Range.declared(name, text, present_value(method, name))
        for name, text in declared.items()
        if f"method.{name}" not in fixed and text is not None
    }


def present_value(method: Component, name: str) -> Any:
    """What a run would use. `name` has dots if the setting is a nested one."""
    first, *rest = name.split(".")
    source = method.source("method")
    if first in method.arguments:
        value = method.arguments[first]
    elif isinstance(source, BaseModel):
        value = getattr(source, first, None)
    else:
        parameter = inspect.signature(source).parameters.get(first)
        value = parameter.default if parameter else None
    for step in rest:
        value = value.get(step) if isinstance(value, Mapping) else getattr(value, step, None)
    return value


def with_settings(config: Config, settings: Mapping[str, Any]) -> Config:
    """The same run with other settings of its method."""
    return config.model_copy(update={"method": _changed(config.method, settings)})


def _changed(method: Component, settings: Mapping[str, Any]) -> Component:
    described = method.model_dump(by_alias=True) | {"_search_": method.search_}
    described = nested(settings, described)
    if not method.held:
        return Component.model_validate(described)
    if isinstance(source := method.source("method"), BaseModel) and settings:
        with explaining("method"):
            source = type(source)(**dict(source) | dict(settings))
    return Component.holding(source, **described)


def nested(settings: Mapping[str, Any], into: dict[str, Any]) -> dict[str, Any]:
    """`into`, with each setting put where the dots of its key lead."""
    for key, value in settings.items():
        *path, last = key.split(".")
        inner = into
        for step in path:
            inner = inner.setdefault(step, {})
        inner[last] = value
    return into


def can_be_widened(method: Component, name: str, within: Range, value: Any) -> bool:
    """Whether `value` lies at an end of its range, beyond which the method takes values too."""
    from simdm_exp.methods.function import build_method  # it loads torch

    if not within.is_at_edge(value):
        return False
    step = 1 if within.whole else (within.high - within.low) * 1e-9
    beyond = within.low - step if value < within.at(0.5) else within.high + step
    try:
        build_method(_changed(method, {name: beyond}))
    except UserError:
        return False
    return True


def propose(ranges: Mapping[str, Range], past: Sequence[tuple[Point, float]]) -> Point:
    """The next settings to try, given earlier ones and their merits, which are NaN if diverged.

    A few points of Halton's sequence come first, and then Optuna's Gaussian process takes over.
    The proposal depends on `past` alone, so a search that was interrupted goes on unchanged.
    """
    from scipy.stats import qmc

    tried = [point for point, _ in past]
    sequence = qmc.Halton(len(ranges), scramble=False).random(len(past) + 100)[1:]
    spread = [
        {name: ranges[name].at(float(share)) for name, share in zip(ranges, shares, strict=True)}
        for shares in sequence
    ]
    merits = sorted(merit for _, merit in past if math.isfinite(merit))
    modelled = len(past) > 2 * len(ranges) + 1 and len(set(merits)) > 1
    # A rare collapse would otherwise flatten the differences among the good trials.
    first = [_ask_optuna(ranges, past, floor=merits[len(merits) // 4])] if modelled else []
    return next((point for point in (*first, *spread) if point not in tried), spread[0])


def _ask_optuna(
    ranges: Mapping[str, Range], past: Sequence[tuple[Point, float]], floor: float
) -> Point:
    import optuna

    distributions = {name: within.distribution() for name, within in ranges.items()}
    verbosity = optuna.logging.get_verbosity()
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", optuna.exceptions.ExperimentalWarning)
            sampler = optuna.samplers.GPSampler(seed=len(past), n_startup_trials=1)
            study = optuna.create_study(direction="maximize", sampler=sampler)
            study.add_trials(
                optuna.trial.create_trial(
                    params=point,
                    distributions=distributions,
                    value=merit if merit > floor else floor,
                )
                for point, merit in past
                if all(ranges[name].holds(value) for name, value in point.items())
            )
            proposal = study.ask(distributions).params
    finally:
        optuna.logging.set_verbosity(verbosity)
    return {name: ranges[name].rounded(proposal[name]) for name in ranges}
