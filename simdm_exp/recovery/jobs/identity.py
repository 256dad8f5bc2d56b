"""A digest of all that decides a job's results, so that no piece is ever taken for another's."""

import hashlib
import json
import os
from collections.abc import Iterator, Mapping
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import scipy
import torch

from simdm_exp.components import CONF
from simdm_exp.data.formats import format_of
from simdm_exp.files import sha256, user_path, written_by_recovery
from simdm_exp.fingerprint import fingerprint as digest_of
from simdm_exp.recovery.job import Job
from simdm_exp.recovery.jobs.request import Request
from simdm_exp.recovery.task import Task
from simdm_exp.settings import is_text_key

WITHOUT_EFFECT = {"workers", "device"}  # the kind of device does count


def fingerprint(request: Request, job: Job, output: Path) -> str:
    """For inputs that are text and numbers, as a command's are. Files count by their content."""
    settings = {"matrix": request.matrix, "y": request.y}
    settings |= request.options.model_dump(exclude=WITHOUT_EFFECT)
    files = {key: _content(path, output) for key, path in _paths(settings)}
    for key in (key for key, content in files.items() if content and key in settings):
        settings[key] = user_path(settings[key]).suffix  # however its path is spelled
    files["indirect"] = job.indirect_inputs()
    versions = [library.__version__ for library in (np, scipy, torch)]
    described = [
        settings,
        files,
        _solver(job.typical(), request),
        job.pieces,
        code_digest(),
        versions,
    ]
    return hashlib.sha256(json.dumps(described, sort_keys=True, default=str).encode()).hexdigest()


@cache
def code_digest() -> str:
    """Of simdm as it is installed: its source, its configuration and the weights that it ships."""
    package = Path(__file__).parents[2]
    files = [
        (file.relative_to(root).as_posix(), sha256(file))
        for root, pattern in ((package, "*.py"), (package, "*.safetensors"), (CONF, "*.yaml"))
        for file in root.rglob(pattern)
        if file.is_file()
    ]
    return hashlib.sha256(json.dumps(sorted(files)).encode()).hexdigest()


def _solver(task: Job, request: Request) -> list[str | None]:
    if not isinstance(task, Task):
        return []
    method = task.method
    foreign = None if type(method).__module__.startswith("simdm_exp.") else digest_of(type(method))
    device = "cuda" if request.options.device.startswith("cuda") else task.device.type
    return [device, task.prior.fingerprint, method.weights_fingerprint(), foreign]


def _paths(settings: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Path]]:
    for key, value in settings.items():
        if isinstance(value, Mapping):
            yield from _paths(value, f"{prefix}{key}.")
        elif isinstance(value, str | Path) and value and is_text_key(key):
            yield prefix + key, user_path(value)


def _content(path: Path, output: Path) -> Any:
    if os.path.isdir(path):  # noqa: PTH112 (Path's raises for a name that is too long)
        return [(file.relative_to(path).as_posix(), sha256(file)) for file in _data(path, output)]
    return sha256(path) if os.path.isfile(path) else None  # noqa: PTH113


def _data(root: Path, output: Path) -> Iterator[Path]:
    """The files below `root` that could be read, without those that a recovery wrote there."""
    for name, subfolders, files in os.walk(root):
        folder = Path(name)
        subfolders[:] = sorted(
            sub for sub in subfolders if sub[0] != "." and not (folder / sub).samefile(output)
        )
        ours = written_by_recovery(folder)
        named = (folder / file for file in sorted(files) if file[0] != "." and file not in ours)
        yield from (file for file in named if file.is_file() and format_of(file))
