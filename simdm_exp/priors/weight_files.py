"""The format of the weights that this project trains: safetensors, with a JSON description."""

import json
from pathlib import Path
from typing import Any

from safetensors import SafetensorError, safe_open
from safetensors.torch import save
from torch import Tensor

from simdm_exp.errors import UserError, first_line
from simdm_exp.files import atomic

FORMAT_VERSION = 1
SHIPPED = Path(__file__).parent / "weights"


def save_weights(path: Path, kind: str, tensors: dict[str, Tensor], **description: Any) -> None:
    header = json.dumps({"format_version": FORMAT_VERSION, "kind": kind, **description})
    tensors = {name: tensor.detach().cpu().contiguous() for name, tensor in tensors.items()}
    with atomic(path) as scratch:
        scratch.write_bytes(save(tensors, {"simdm": header}))


def load_weights(
    path: Path, kind: str, remedy: str | None = None
) -> tuple[dict[str, Tensor], dict[str, Any]]:
    """The tensors and the description of a file that `save_weights` wrote with this `kind`."""
    remedy = remedy or (
        f"Give a {kind} file made by this project's training scripts, or use the shipped one."
    )
    try:
        with safe_open(path, framework="pt") as file:
            description = json.loads((file.metadata() or {}).get("simdm", "{}"))
            if description.get("kind") != kind:
                raise UserError(f"{path} does not hold a {kind}. {remedy}")
            if description["format_version"] > FORMAT_VERSION:
                raise UserError(f"{path} was written by a newer simdm. Upgrade to read it.")
            return {name: file.get_tensor(name) for name in file.keys()}, description  # noqa: SIM118
    except (OSError, SafetensorError, json.JSONDecodeError) as error:
        raise UserError(f"Cannot read {path} ({first_line(error)}). {remedy}") from error
