"""The state of an unfinished training run, in a file that any machine can continue from."""

import zipfile
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

from simdm_exp.errors import UserError, first_line
from simdm_exp.priors.weight_files import load_weights, save_weights

KIND = "training checkpoint"
REMEDY = "Delete it to start afresh, or choose another --output."


def save_checkpoint(path: Path, state: dict[str, Any]) -> None:
    """`state` holds dictionaries, lists, tensors and JSON's values, nested in any way."""
    tensors: dict[str, Tensor] = {}

    def encode(value: Any, name: str) -> Any:
        if isinstance(value, Tensor):
            tensors[name] = value
            return {"tensor": name}
        if isinstance(value, dict):  # as pairs, because optimisers have numbers for keys
            return {"pairs": [[key, encode(item, f"{name}/{key}")] for key, item in value.items()]}
        if isinstance(value, list | tuple):
            return [encode(item, f"{name}/{index}") for index, item in enumerate(value)]
        return value

    layout = encode(state, "")
    save_weights(path, KIND, tensors, state=layout)


def load_checkpoint(path: Path) -> dict[str, Any]:
    if zipfile.is_zipfile(path):
        return _load_torch_archive(path)
    tensors, description = load_weights(path, KIND, REMEDY)

    def decode(value: Any) -> Any:
        match value:
            case {"tensor": name}:
                return tensors[name]
            case {"pairs": pairs}:
                return {key: decode(item) for key, item in pairs}
            case list():
                return [decode(item) for item in value]
        return value

    return decode(description["state"])


def _load_torch_archive(path: Path) -> dict[str, Any]:
    """The first release's format."""
    try:
        state = torch.load(path, map_location="cpu", weights_only=True)
    except Exception as error:  # a damaged archive fails in many ways
        raise UserError(f"Cannot read {path} ({first_line(error)}). {REMEDY}") from error
    if not isinstance(state, dict) or "recipe" not in state:
        raise UserError(f"{path} does not hold a {KIND}. {REMEDY}")
    return state
