"""The import hook that keeps released names working, so that no living module has to.

`MOVED` lists the modules that have moved whole. `_compat/__init__.py` describes the other tables.
"""

import sys
import tomllib
import warnings
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from functools import partial, wraps
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec, PathFinder
from inspect import getattr_static, isfunction, signature
from pathlib import Path
from pkgutil import resolve_name
from types import ModuleType
from typing import Any

MOVED = {
    f"simdm_exp.methods.{module}": f"simdm_exp.methods.{family}.{module}"
    for family, modules in {
        "paper": ["sim"],
        "baselines": ["daps", "data_fit", "dps", "oneshot", "qcs_sgm"],
        "ours": ["rank_likelihood", "sim_amp", "table_likelihood"],
    }.items()
    for module in modules
} | {
    "simdm_exp.methods.ours.pnp.doubt": "simdm_exp.methods.ours.pnp._error",
    "simdm_exp.methods.ours.pnp.cells": "simdm_exp.methods.ours.pnp._intervals",
    "simdm_exp.methods.ours.sensor.wild": "simdm_exp.methods.ours.sensor._outliers",
    "simdm_exp.methods.ours.pnp.sensor": "simdm_exp.methods.ours.pnp._warped_process",
    "simdm_exp.methods.ours.pnp.linear_systems": "simdm_exp.methods._linear_systems",
    "simdm_exp.recovery.tiles.grid": "simdm_exp.methods._tiles",
    "simdm_exp.recovery.acquisition": "simdm_exp.recovery._observation",
    "simdm_exp.recovery.jobs.voices": "simdm_exp.recovery._log_relay",
    "simdm_exp.experiment.components": "simdm_exp.components",
    "simdm_exp.experiment.cli": "simdm_exp.commands.simdm",
    "simdm_exp.recovery.cli": "simdm_exp.commands.recover",
    "simdm_exp.study.cli": "simdm_exp.commands.tables",
    "simdm_exp.doctor.cli": "simdm_exp.commands.doctor",
}


def _read_tables() -> dict[str, dict[str, Any]]:
    entries: dict[str, dict[str, Any]] = defaultdict(dict)
    for file in sorted((Path(__file__).parent / "_compat").glob("*.toml")):
        for module, names in tomllib.loads(file.read_text("utf-8")).items():
            entries[f"simdm_exp.{module}"] |= names
    return dict(entries)


RETIRED = _read_tables()


def released_name(target: str) -> str:
    """A `_target_` as it was first released, so that a move does not rename anyone's records."""
    module, dot, name = target.rpartition(".")
    return next((old for old, new in MOVED.items() if new == module), module) + dot + name


def _warn(old: str, new: str) -> None:
    advice = "" if "._compat." in new else f" Use {new}."
    warnings.warn(f"simdm keeps {old} only for older programs.{advice}", DeprecationWarning, 4)


def _fetch(old: str, home: str) -> Any:
    module, _, name = home.partition(":")
    new = f"simdm_exp.{module}:{name or old.rpartition('.')[2]}"
    _warn(old, new.replace(":", "."))
    return resolve_name(new)


class _RetiredMember:
    """A method, property or constant that a living class has lost."""

    def __init__(self, old: str, home: str) -> None:
        self.old, self.home = old, home

    def __get__(self, instance: object, owner: type) -> Any:
        member = _fetch(self.old, self.home)
        return member.__get__(instance, owner) if hasattr(member, "__get__") else member


def _with_old_keywords(function: Callable[..., Any], renamed: Mapping[str, str]) -> Any:
    def translated(name: str) -> str:
        _warn(f"the argument {name}", renamed[name])
        return renamed[name]

    @wraps(function)
    def call(*arguments: Any, **keywords: Any) -> Any:
        for old in renamed.keys() & keywords.keys():
            keywords[translated(old)] = keywords.pop(old)
        return function(*arguments, **keywords)

    present, released = signature(function), {new: old for old, new in renamed.items()}
    spelled = [p.replace(name=released.get(p.name, p.name)) for p in present.parameters.values()]
    vars(call)["__signature__"] = present.replace(parameters=spelled)
    return call


def _old_attribute(old: str, new: str) -> property:
    def name() -> str:
        _warn(old, new)
        return new

    return property(lambda self: getattr(self, name()), lambda self, v: setattr(self, name(), v))


def _respell(owner: type, renamed: Mapping[str, str]) -> None:
    for name in list(vars(owner)):
        member = getattr_static(owner, name)
        function = getattr(member, "__func__", member)
        if isfunction(function) and (
            name == "_replace" or signature(function).parameters.keys() & renamed.values()
        ):
            both = _with_old_keywords(function, renamed)
            setattr(owner, name, both if member is function else type(member)(both))
    for old, new in renamed.items():
        setattr(owner, old, _old_attribute(f"{owner.__name__}.{old}", new))


def _unpack_as_released(owner: Any, length: int) -> None:
    """The later fields of a named tuple are then reached by their names only."""
    owner.__iter__ = lambda self: iter(self[:length])
    owner.__getnewargs__ = lambda self: self[:]
    owner._asdict = lambda self: dict(zip(self._fields, self[:], strict=True))
    owner._replace = lambda self, /, **changes: type(self)(**self._asdict() | changes)


def _missing(module: str, name: str) -> Any:
    if not isinstance(home := RETIRED[module].get(name), str):
        raise AttributeError(f"module {module!r} has no attribute {name!r}")
    return _fetch(f"{module}.{name}", home)


def _attach(module: ModuleType) -> None:
    names = vars(module)
    names["__getattr__"] = partial(_missing, module.__name__)
    for name, entry in RETIRED[module.__name__].items():
        owner, _, member = name.partition(".")
        if member:
            setattr(names[owner], member, _RetiredMember(f"{module.__name__}.{name}", entry))
        elif isinstance(entry, int):
            _unpack_as_released(names[name], entry)
        elif isinstance(entry, dict) and isinstance(names[name], type):
            if length := entry.get("__len__"):
                _unpack_as_released(names[name], length)
            _respell(names[name], {old: new for old, new in entry.items() if old != "__len__"})
        elif isinstance(entry, dict):
            names[name] = _with_old_keywords(names[name], entry)


class _Forwarder(MetaPathFinder, Loader):
    """A moved module is one object under both names, so its classes compare equal."""

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: object = None
    ) -> ModuleSpec | None:
        if name not in MOVED and name not in RETIRED:
            return None
        living = None if name in MOVED else PathFinder.find_spec(name, path)
        if living is None or living.loader is None:
            return ModuleSpec(name, self)
        living.loader, living.loader_state = self, living.loader
        return living

    def exec_module(self, module: ModuleType) -> None:
        if module.__name__ in MOVED:
            sys.modules[module.__name__] = import_module(MOVED[module.__name__])
            return
        if (spec := module.__spec__) and spec.loader_state:
            spec.loader = module.__loader__ = spec.loader_state
            spec.loader_state.exec_module(module)
        _attach(module)


def forward_released_names() -> None:
    sys.meta_path.insert(0, _Forwarder())
