"""A hash of someone else's code, with all that it holds and every file that it names.

It reads the code that is loaded, not its file: a notebook has no file, and a file may have been
edited since it was imported. So comments do not count, and another version of Python does.
"""

import dis
import hashlib
import importlib.util
import os
import sys
import uuid
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import cache, cached_property, partial
from pathlib import Path
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np
import torch
from pydantic import BaseModel

from simdm_exp.files import sha256, user_path

# Their code counts by its name alone, as it does for our own methods.
FRAMEWORKS = {"simdm_exp", "torch", "numpy", "scipy", "pydantic", "pydantic_core"}
LONGEST_PATH = 1024

_before_use: dict[str, str] = {}


def fingerprint(thing: Any, settings: Mapping[str, Any] | None = None) -> str:
    """Of a function, class or object, and of the settings that it is to be given."""
    walk = _Walk()
    code, given = walk.unused(thing), walk.settings(dict(sorted((settings or {}).items())))
    return _hash(code, given, *sorted(map(_content, walk.files())))


@contextmanager
def in_use(things: Iterable[Any]) -> Iterator[None]:
    """What they change in themselves meanwhile, such as a cache or a count, is not an edit."""
    before = [(thing, _Walk().unused(thing)) for thing in things]
    try:
        yield
    finally:
        for thing, digest in before:
            _before_use[_Walk().whole(thing)] = digest


class _Walk:
    """Hashes everything that can be reached from an object, and notes what may be paths."""

    def __init__(self) -> None:
        self.seen: dict[int, tuple[Any, str]] = {}
        self.texts: set[str] = set()
        self.named: set[str] = set()  # by a setting
        self.homes: set[str] = set()  # the folders of the code

    def __call__(self, value: Any) -> str:
        if isinstance(value, str | os.PathLike):
            self.texts.add(os.fsdecode(value))
            return _hash("text", os.fsdecode(value))
        if value is None or isinstance(value, int | float | complex | bytes | np.dtype):
            return _hash(repr(value))
        if id(value) not in self.seen:
            self.seen[id(value)] = value, f"cycle {len(self.seen)}"  # held, to keep its id unique
            self.seen[id(value)] = value, _hash(type(value).__name__, *self._parts(value))
        return self.seen[id(value)][1]

    def whole(self, thing: Any) -> str:
        try:
            return self(thing)
        except RecursionError:  # too deep to know: better run again than reuse wrongly
            return uuid.uuid4().hex

    def unused(self, thing: Any) -> str:
        digest = self.whole(thing)
        return _before_use.get(digest, digest)

    def settings(self, values: Any) -> str:
        self.named.update(_texts_in(values))
        return self(values)

    def files(self) -> set[Path]:
        """A setting may name a whole folder. Code names only files, perhaps in two parts."""
        texts = {text for text in self.texts if 0 < len(text) < LONGEST_PATH}
        folders = {text for text in texts if os.path.isdir(user_path(text))}  # noqa: PTH112
        bases = [Path(), *map(user_path, self.homes | folders)]
        paths = {base / user_path(text) for base in bases for text in texts}
        found = {path for path in paths if path.suffix != ".log"}
        found |= set(map(user_path, self.named & texts))
        for folder in filter(lambda text: text.strip("./\\~"), folders & self.named):
            found.update(_files_below(user_path(folder)))
        # Unlike Path's, this test takes any text.
        return {path.resolve() for path in found if os.path.isfile(path)}  # noqa: PTH113

    def _parts(self, value: Any) -> Iterable[str]:
        match value:
            case torch.Tensor():
                return self._tensor(value)
            case np.ndarray() if value.dtype != object:
                return self(value.dtype), repr(value.shape), _of_bytes(value)
            case CodeType():
                listing = (value.co_names, value.co_varnames, value.co_exceptiontable)
                return repr((value.co_code, listing)), self(value.co_consts)
            case FunctionType():
                return self._function(value)
            case type():
                return self._class(value)
            case ModuleType():
                stamp = _library_stamp(value.__name__, getattr(value, "__file__", None))
                return [stamp] if stamp else [self(_members(value))]
            case MethodType():
                return self(value.__func__), self(value.__self__)
            case staticmethod() | classmethod():
                return [self(value.__func__)]
            case property():
                return [self((value.fget, value.fset))]
            case cached_property():
                return [self(value.func)]
            case partial():
                return self(value.func), self.settings((value.args, value.keywords))
            case BaseModel():
                return (
                    self(type(value)),
                    self.settings(dict(value)),
                    self(value.__pydantic_private__),
                )
            case _ if type(value) is dict:
                return [self(part) for item in list(value.items()) for part in item]
            case _ if type(value) in (list, tuple):
                return list(map(self, value))
            case set() | frozenset():
                return list(map(self, sorted(value, key=repr)))
        return self._object(value)

    def _tensor(self, tensor: torch.Tensor) -> Iterable[str]:
        if torch.nn.parameter.is_lazy(tensor):
            return []
        description = repr((tensor.dtype, tensor.shape))
        if tensor.is_meta:
            return [description]
        tensor = tensor.detach().cpu()
        if tensor.layout != torch.strided:
            entries = tensor.to_sparse_coo().coalesce()
            return description, self(entries.indices()), self(entries.values())
        flat = tensor.resolve_conj().resolve_neg().contiguous().view(-1)
        return description, _of_bytes(flat.view(torch.uint8).numpy())

    def _function(self, function: FunctionType) -> Iterator[str]:
        code, scope = function.__code__, function.__globals__
        yield self.settings((function.__defaults__, function.__kwdefaults__))
        yield self(vars(function))
        for cell in function.__closure__ or ():
            with suppress(ValueError):  # not assigned yet
                yield self(cell.cell_contents)
        if stamp := _library_stamp(scope.get("__name__", ""), code.co_filename):
            yield stamp + function.__qualname__
            return
        yield self(code)
        self.homes.add(str(Path(code.co_filename).parent))
        for operation, name in _references(code):
            if operation == "IMPORT_NAME":
                yield _imported(name, scope.get("__package__"))
            elif name in ("globals", "eval"):  # it may then reach anything in its module
                yield self({key: v for key, v in scope.items() if not key.startswith("_")})
            elif name in scope and not name.startswith("__"):
                yield self(scope[name])

    def _class(self, kind: type) -> Iterator[str]:
        file = getattr(sys.modules.get(kind.__module__), "__file__", None)
        if stamp := _library_stamp(kind.__module__, file):
            yield stamp + kind.__qualname__
            return
        yield from (kind.__name__, self(kind.__bases__), self(_members(kind)))
        if issubclass(kind, BaseModel):
            fields = kind.model_fields.items()
            yield self.settings({name: (f.default, f.default_factory) for name, f in fields})
            private = kind.__private_attributes__.values()
            yield self([(p.default, p.default_factory) for p in private])

    def _object(self, value: Any) -> Iterable[str]:
        """By the state that pickling would save, or failing that by its attributes."""
        try:
            state = value.__reduce_ex__(4)
        except Exception:
            state = None
        if not isinstance(state, tuple):  # a name, or nothing: a cached function, a lock, a file
            attributes = getattr(value, "__dict__", None)
            return self(type(value)), self(state), self(attributes and dict(attributes))
        return self(type(value)), self(state[:3]), self([list(items or ()) for items in state[3:5]])


def _members(holder: type | ModuleType) -> dict[str, Any]:
    """Without what Python and pydantic keep there for themselves."""
    return {
        name: member
        for name, member in vars(holder).items()
        if isinstance(member, FunctionType) or not name.startswith(("__", "_abc_"))
    }


def _references(code: CodeType) -> Iterator[tuple[str, str]]:
    """The global names that it reads, and the modules that it imports as it runs."""
    package, constants = "", [None, None]
    for step in dis.get_instructions(code):
        if step.opname in ("LOAD_GLOBAL", "LOAD_NAME"):
            yield step.opname, step.argval
        elif step.opname == "IMPORT_NAME":
            package = "." * (constants[-2] or 0) + step.argval
            yield "IMPORT_NAME", package
        elif step.opname == "IMPORT_FROM":
            yield "IMPORT_NAME", package + "." * (not package.endswith(".")) + step.argval
        if step.opname != "EXTENDED_ARG":
            constants.append(step.argval)
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _references(constant)


def _imported(name: str, package: str | None) -> str:
    """A module that is imported only when the code runs counts by its file."""
    with suppress(ImportError, ValueError, AttributeError):
        name = importlib.util.resolve_name(name, package)
        top = importlib.util.find_spec(name.partition(".")[0])
        if stamp := _library_stamp(name, top.origin if top else None):
            return stamp
        spec = importlib.util.find_spec(name)
        if spec and spec.has_location and spec.origin:
            return sha256(Path(spec.origin))
    return name


def _library_stamp(module: str, file: str | None) -> str:
    """What stands for the code of an installed package; nothing for the user's own."""
    top, parts = module.partition(".")[0], Path(file or "").parts
    if top in FRAMEWORKS or top == "builtins":
        return module
    for marker in {"site-packages", "dist-packages"}.intersection(parts):
        return module + _package_digest(Path(*parts[: parts.index(marker) + 2]))
    of_python = not file or file.startswith(("<frozen", str(Path(os.__file__).parent)))
    return module if top in sys.stdlib_module_names and of_python else ""


@cache
def _package_digest(root: Path) -> str:
    return _hash(*map(sha256, [root] if root.is_file() else sorted(root.rglob("*.py"))))


def _texts_in(value: Any) -> Iterator[str]:
    if isinstance(value, str | os.PathLike):
        yield os.fsdecode(value)
    elif isinstance(value, dict | list | tuple):
        for part in value.values() if isinstance(value, dict) else value:
            yield from _texts_in(part)


def _files_below(folder: Path) -> Iterator[Path]:
    """Without hidden files, caches, and the records of runs, which change as they are made."""
    for place, folders, files in os.walk(folder):
        if "parts" in folders or ".lock" in files:
            folders[:], files = ([], []) if "config.yaml" in files else (folders, files)
        folders[:] = [name for name in folders if not name.startswith((".", "__pycache__"))]
        yield from (Path(place, name) for name in files if not name.startswith("."))


def _content(file: Path) -> str:
    try:
        return file.name + sha256(file)
    except OSError:  # then the code cannot read it either
        return file.name


def _of_bytes(array: np.ndarray) -> str:
    return hashlib.sha256(np.ascontiguousarray(array).reshape(-1).view(np.uint8).data).hexdigest()


def _hash(*parts: str) -> str:
    return hashlib.sha256(repr(parts).encode(errors="backslashreplace")).hexdigest()
