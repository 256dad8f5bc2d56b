"""What a release offers: its constants, and the signatures of its functions, classes and methods.

To add a release to signatures.txt, run this file with that release first on PYTHONPATH.
"""

import ast
import inspect
import pkgutil
from importlib import import_module
from pathlib import Path

LIST = Path(__file__).with_name("signatures.txt")
MARKS = {
    inspect.Parameter.POSITIONAL_ONLY: "/",
    inspect.Parameter.POSITIONAL_OR_KEYWORD: "",
    inspect.Parameter.VAR_POSITIONAL: "*",
    inspect.Parameter.KEYWORD_ONLY: ":",
    inspect.Parameter.VAR_KEYWORD: "**",
}


def parameters(thing):
    """Such as `x`, `y=` with a default, `:z` by keyword only and `**more`."""
    if hasattr(thing, "model_fields"):
        return [f":{k}{'' if f.is_required() else '='}" for k, f in thing.model_fields.items()]
    try:
        found = inspect.signature(thing).parameters.values()
    except ValueError:  # an exception class
        return []
    return [f"{MARKS[p.kind]}{p.name}{'=' * (p.default is not p.empty)}" for p in found]


def unpacked(kind):
    """How many values a named tuple gives, which is fewer than its fields if it has grown."""
    return len([*tuple.__new__(kind, kind._fields)]) if hasattr(kind, "_fields") else None


def _defined(body):
    for node in body:
        if isinstance(node, ast.FunctionDef | ast.ClassDef):
            yield node.name, node
        elif isinstance(node, ast.ImportFrom):
            yield from ((a.name, None) for a in node.names if a.asname == a.name)
        elif isinstance(node, ast.Assign | ast.AnnAssign) and node.value:
            for target in getattr(node, "targets", None) or [node.target]:
                yield from ((n.id, None) for n in ast.walk(target) if isinstance(n, ast.Name))


def _entry(name, thing):
    return f"{name}({','.join(parameters(thing))})" if callable(thing) else name


def entries(module):
    for name, node in _defined(ast.parse(Path(module.__file__).read_bytes()).body):
        if name.startswith("_") or name == "log":
            continue
        thing = getattr(module, name)
        yield _entry(name, thing) if node else name
        if isinstance(node, ast.ClassDef):
            if issubclass(thing, tuple):
                yield f"{name}[{unpacked(thing)}]"
            for member, method in _defined(node.body):
                if method and (member == "__call__" or not member.startswith("_")):
                    yield _entry(f"{name}.{member}", getattr(thing, member))


def read():
    lines = LIST.read_text().splitlines()[1:] if LIST.exists() else []
    return [tuple(line.split()) for line in lines]


if __name__ == "__main__":
    import simdm_exp

    known = set(read())
    for found in pkgutil.walk_packages(simdm_exp.__path__, "simdm_exp."):
        if "._" not in found.name:
            short = found.name.removeprefix("simdm_exp.")
            known |= {(short, entry) for entry in entries(import_module(found.name))}
    heading = "# Written by describe.py, for the releases c18b4cf and fa1f0a4. Only ever add to it."
    LIST.write_text("\n".join([heading, *map(" ".join, sorted(known))]) + "\n")
