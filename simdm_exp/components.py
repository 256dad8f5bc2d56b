"""From a configuration group's choice to the object that it describes."""

import difflib
import inspect
import pkgutil
import re
from collections.abc import Iterable, Mapping
from functools import cache
from pathlib import Path
from typing import Annotated, Any

from omegaconf import Container, OmegaConf
from pydantic import BaseModel, ConfigDict, Field, create_model, validate_call

from simdm_exp.errors import UserError, first_line
from simdm_exp.settings import MOST_EVALUATIONS, Auto, Count, Positive, Settings, explaining

_PACKAGE = Path(__file__).parent
# A wheel carries the configuration inside the package; a checkout has it alongside.
CONF = _PACKAGE / "conf" if (_PACKAGE / "conf").is_dir() else _PACKAGE.parent / "conf"


def _measures(name: str, unless_set: object = "auto", *, _root_: Container) -> bool:
    """`${simdm.measures:NAME}` in a YAML file: whether the run's measurement is that one.

    A second argument is a setting, which must also have been left at auto.
    """
    return unless_set == "auto" and OmegaConf.select(_root_, "measurement.name") == name


OmegaConf.register_new_resolver("simdm.measures", _measures, replace=True)


class Component(Settings):
    """One choice of a group. Keys not declared here go to `_target_`, whose types check them."""

    model_config = ConfigDict(extra="allow")

    target: str = Field(alias="_target_")
    name: str = "custom"

    @property
    def arguments(self) -> dict[str, Any]:
        return dict(self.model_extra or {})


class SharedMethodKeys(Settings):
    """Keys that mean the same in every method, so that the usual slips are caught early."""

    model_config = ConfigDict(extra="ignore")

    nfe: Annotated[Count, Field(le=MOST_EVALUATIONS)] = 1
    c_s: Positive | Auto = "auto"
    c_s_prime: Positive | Auto = "auto"


def build(component: Component, group: str, **more: Any) -> Any:
    """Call the component's `_target_`, with its annotations checking the arguments."""
    target = resolve_target(component.target, group)
    with explaining(group):
        return _checked(target)(**component.arguments, **more)


def resolve_target(name: str, group: str = "") -> Any:
    try:
        return pkgutil.resolve_name(name)
    except (ImportError, AttributeError, ValueError) as error:
        raise UserError(
            f"Cannot import {group}{'.' * bool(group)}_target_={name} ({first_line(error)}). "
            "Check its spelling, and that its package is installed."
        ) from error


def check_arguments(component: Component, group: str) -> None:
    """Refuse the arguments that `build` would, without loading or allocating anything."""
    with explaining(group):
        _arguments_model(resolve_target(component.target, group))(**component.arguments)


@cache
def _arguments_model(target: Any) -> type[BaseModel]:
    parameters = inspect.signature(target, eval_str=True).parameters.values()
    fields: dict[str, Any] = {
        p.name: (Any if p.annotation is p.empty else p.annotation, None)
        for p in parameters
        if p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL)
    }
    closed = all(p.kind != p.VAR_KEYWORD for p in parameters)
    config = ConfigDict(arbitrary_types_allowed=True, extra="forbid" if closed else "allow")
    return create_model("Arguments", __config__=config, **fields)


def _checked(target: Any) -> Any:
    if isinstance(target, type) and issubclass(target, BaseModel):
        return target
    check = validate_call(config={"arbitrary_types_allowed": True})
    if not isinstance(target, type):
        return check(target)

    def construct(**arguments: Any) -> Any:
        instance: Any = object.__new__(target)
        check(inspect.getattr_static(target, "__init__"))(instance, **arguments)
        return instance

    return construct


def load_prior(model: Component) -> Any:
    try:
        return build(model, "model")
    except UserError as error:
        if "model=compact" in str(error) or model.name == "compact":
            raise
        raise UserError(f"{error} Or use model=compact, which needs no download.") from error


def choices(group: str) -> list[str]:
    return sorted(file.stem for file in (CONF / group).glob("[!_]*.yaml"))


def unknown_choice(group: str, name: object) -> UserError:
    known = choices(group)
    return UserError(
        f"There is no {group}={name}. Choose from: {', '.join(known)}.{suggestion(name, known)}"
    )


def suggestion(word: object, known: Iterable[str]) -> str:
    """A sentence to append to a message, if `word` is close to something known."""
    close = difflib.get_close_matches(str(word).lower(), sorted(known), n=1)
    return f" Did you mean {close[0]}?" if close else ""


def load_choice(group: str, choice: str | Mapping[str, Any]) -> Component:
    """One group's choice without Hydra, whose global state may belong to the calling program.

    `choice` is a name, or a mapping of "name" and settings, with dots in the keys of nested ones.
    """
    changes = dict(choice) if isinstance(choice, Mapping) else {"name": choice}
    settings = OmegaConf.create(
        {
            "solver": read_choice("solver", "paper"),
            "it": read_choice(group, changes.pop("name", None)),
        }
    )
    for key, value in changes.items():
        literal = escape_interpolation(str(value)) if isinstance(value, str | Path) else value
        OmegaConf.update(settings, key if key.startswith("solver.") else f"it.{key}", literal)
    with explaining(group):
        return Component.model_validate(OmegaConf.to_container(settings.it, resolve=True))


def escape_interpolation(text: str) -> str:
    """Keep OmegaConf from reading ${...} in a user's text as a reference."""
    return re.sub(r"(\\*)\$\{", r"\1\1\\${", text)


def read_choice(group: str, name: object) -> Any:
    file = CONF / group / f"{name}.yaml"
    if not file.is_file():
        raise unknown_choice(group, name)
    settings: Any = OmegaConf.load(file)
    parents = [
        read_choice(group, parent) for parent in settings.pop("defaults", []) if parent != "_self_"
    ]
    return OmegaConf.merge(*parents, settings)
