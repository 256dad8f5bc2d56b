"""From a configuration group's choice to the object that it describes."""

import difflib
import hashlib
import importlib.util
import inspect
import pkgutil
import re
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from functools import cache, partial
from pathlib import Path
from typing import Annotated, Any, Self, TypeVar

from omegaconf import Container, OmegaConf
from pydantic import BaseModel, ConfigDict, Field, PrivateAttr, create_model, validate_call

from simdm_exp.errors import UserError, first_line
from simdm_exp.files import user_path
from simdm_exp.settings import MOST_EVALUATIONS, Auto, Count, Positive, Settings, explaining

_PACKAGE = Path(__file__).parent
# A wheel carries the configuration inside the package; a checkout has it alongside.
CONF = _PACKAGE / "conf" if (_PACKAGE / "conf").is_dir() else _PACKAGE.parent / "conf"
CONFIG_DIRS: list[Path] = []  # the user's, which are searched after it

_conf_caches: list[Any] = []
_Function = TypeVar("_Function", bound=Callable[..., Any])


def conf_cache(function: _Function) -> _Function:
    """`functools.cache` for what is read from configuration files."""
    _conf_caches.append(cache(function))
    return _conf_caches[-1]


@contextmanager
def config_dir(folder: str | Path | None) -> Iterator[None]:
    """Meanwhile, the groups' choices in that folder are found too."""
    if folder is None:
        yield
        return
    if not user_path(folder).is_dir():
        raise UserError(f"--config-dir {folder} is not a folder. Check the path.")
    CONFIG_DIRS.append(user_path(folder).resolve())
    _forget_conf()
    try:
        yield
    finally:
        CONFIG_DIRS.pop()
        _forget_conf()


def _forget_conf() -> None:
    for cached in _conf_caches:
        cached.cache_clear()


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
    # The ranges in which `simdm tune` looks for its settings. They do not bear on a run.
    search_: dict[str, Any] = Field({}, alias="_search_", exclude=True, repr=False)
    _held: tuple[Any, ...] = PrivateAttr(())
    _pinned: str | None = PrivateAttr(None)

    @classmethod
    def holding(cls, thing: Any, /, **settings: Any) -> Self:
        """For an object that was given in Python, and may have no name to import it by."""
        named = {"_target_": f"{_maker(thing).__module__}.{short_name(thing)}"}
        component = cls.model_validate(named | {"name": short_name(thing)} | settings)
        component._held = (thing,)
        return component

    @property
    def held(self) -> bool:
        return bool(self._held)

    @property
    def pinned(self) -> str | None:
        """Its fingerprint, if that is not to be taken afresh."""
        return self._pinned

    def with_fingerprint(self, fingerprint: str) -> Self:
        copy = self.model_copy()
        copy._pinned = fingerprint
        return copy

    def source(self, group: str) -> Any:
        """What `_target_` stands for."""
        return self._held[0] if self._held else resolve_target(self.target, group)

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
    """Call the component's `_target_`, with its annotations checking the arguments.

    A target that is neither a class nor a function is already what is wanted.
    """
    target = component.source(group)
    if not is_factory(target):
        return target
    with explaining(group):
        return _checked(target)(**component.arguments, **more)


def is_factory(thing: Any) -> bool:
    return isinstance(thing, type | partial) or inspect.isroutine(thing)


def is_ours(thing: Any) -> bool:
    """Whether it is a class or function of this package."""
    return is_factory(thing) and getattr(thing, "__module__", "").startswith("simdm_exp.")


def takes(function: Any, /, *arguments: Any, partly: bool = False, **keywords: Any) -> bool:
    """Whether it can be called with these arguments, and with `partly` with further ones."""
    try:
        signature = inspect.signature(getattr(function, "forward", function))
        (signature.bind_partial if partly else signature.bind)(*arguments, **keywords)
    except (TypeError, ValueError):
        return False
    return True


def short_name(thing: Any) -> str:
    return _maker(thing).__name__.strip("<>")


def _maker(thing: Any) -> Any:
    if isinstance(thing, partial):
        return _maker(thing.func)
    return thing if is_factory(thing) else type(thing)


def resolve_target(name: str, group: str = "") -> Any:
    """`package.module.name`, or `folder/file.py:name`."""
    module, _, member = name.rpartition(".")
    if name.startswith("simdm_exp.") and member in getattr(sys.modules.get(module), "__dict__", ()):
        return getattr(sys.modules[module], member)  # the search below first tries to import it
    try:
        file, colon, inside = name.rpartition(":")
        if colon and file.endswith(".py"):
            return pkgutil.resolve_name(f"{_load_file(user_path(file))}:{inside}")
        _look_nearby_for(re.split("[.:]", name)[0])
        return pkgutil.resolve_name(name)
    except (ImportError, AttributeError, ValueError, OSError) as error:
        raise UserError(
            f"Cannot import {group}{'.' * bool(group)}_target_={name} ({first_line(error)}). "
            "Check its spelling, and that its package is installed."
        ) from error


def _look_nearby_for(module: str) -> None:
    """Unlike `python run.py`, an installed command does not import from the user's folders."""
    if module.isidentifier() and module not in sys.modules and not importlib.util.find_spec(module):
        for folder in (Path.cwd(), *CONFIG_DIRS):
            if (folder / f"{module}.py").is_file() or (folder / module).is_dir():
                sys.path.append(str(folder))
                importlib.invalidate_caches()


def _load_file(file: Path) -> str:
    """Import it, under a name that no other file has, and return that name."""
    file = file.resolve(strict=True)
    name = f"_simdm_file_{hashlib.sha256(bytes(file)).hexdigest()[:12]}"
    if name not in sys.modules:
        spec: Any = importlib.util.spec_from_file_location(name, file)
        sys.path.append(str(file.parent))  # for the helpers beside it
        sys.modules[name] = importlib.util.module_from_spec(spec)
        try:
            spec.loader.exec_module(sys.modules[name])
        except BaseException:
            del sys.modules[name]
            raise
    return name


def check_arguments(component: Component, group: str) -> None:
    """Refuse the arguments that `build` would, without loading or allocating anything."""
    with explaining(group):
        _arguments_model(component.source(group))(**component.arguments)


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
        initialise = inspect.getattr_static(target, "__init__")
        (check(initialise) if inspect.isfunction(initialise) else initialise)(instance, **arguments)
        return instance

    return construct


def load_prior(model: Component) -> Any:
    """Its target makes a prior or a denoiser, or else is a function of (x, sigma) itself."""
    source, settings = model.source("model"), model.arguments
    is_plain = inspect.isfunction(source) and not is_ours(source)
    if is_plain and takes(source, None, None, **settings) and not takes(source, **settings):
        return partial(source, **settings)
    try:
        return build(model, "model")
    except UserError as error:
        if "model=compact" in str(error) or model.name == "compact":
            raise
        raise UserError(f"{error} Or use model=compact, which needs no download.") from error


def choices(group: str) -> list[str]:
    folders = (folder / group for folder in (CONF, *CONFIG_DIRS))
    return sorted({file.stem for folder in folders for file in folder.glob("[!_]*.yaml")})


def choice_file(group: str, name: object) -> Path:
    for folder in (CONF, *CONFIG_DIRS):
        if (file := folder / group / f"{name}.yaml").is_file():
            return file
    raise unknown_choice(group, name)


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
    settings: Any = OmegaConf.load(choice_file(group, name))
    parents = [
        read_choice(group, parent) for parent in settings.pop("defaults", []) if parent != "_self_"
    ]
    return OmegaConf.merge(*parents, settings)
