"""Reading checkpoints strictly, and without running anything that is in them."""

import logging
import re
from pathlib import Path
from typing import Any

import torch
from safetensors.torch import load_file
from torch import Tensor, nn

from simdm_exp.data.downloads import fetch, has_digest
from simdm_exp.errors import UserError

log = logging.getLogger(__name__)

WRAPPERS = re.compile(
    r"^(module\.|_orig_mod\.)+"
)  # what DataParallel and torch.compile put before keys


def read_state(path: Path) -> dict[str, Tensor]:
    """A flat state dict from a safetensors or PyTorch file, or from a training checkpoint."""
    if not path.is_file():
        raise UserError(f"There is no weights file at {path}. Check the path.")
    try:
        if path.suffix == ".safetensors":
            state = load_file(path)
        else:
            state = torch.load(path, map_location="cpu", weights_only=True)
    except Exception as error:  # a damaged archive fails in many ways
        raise UserError(
            f"{path} is truncated, or is not a plain weights file ({type(error).__name__}). "
            "Download it again."
        ) from error
    if not _is_flat(state):
        state = _nested_weights(state, path)
    return {WRAPPERS.sub("", key): tensor for key, tensor in state.items()}


def _is_flat(state: Any) -> bool:
    values = state.values() if isinstance(state, dict) else ()
    return bool(values) and all(isinstance(value, Tensor) for value in values)


def _nested_weights(state: Any, path: Path) -> dict[str, Tensor]:
    """The moving average, which is what a diffusion model samples with, or else the only set."""
    entries = state.items() if isinstance(state, dict) else ()
    names = [name for name, entry in entries if _is_flat(entry)]
    averages = [name for name in names if "ema" in re.split(r"[\W_]", str(name).lower())]
    if len(averages or names) != 1:
        held = f"the weights {' and '.join(map(str, names))}" if names else "no set of weights"
        raise UserError(f"{path} holds {held}. Give a file with one dictionary of tensors.")
    log.info("Taking the weights under '%s' in %s.", name := (averages or names)[0], path)
    return state[name]


def load_strictly(network: nn.Module, state: dict[str, Tensor], source: Path) -> None:
    """Fill every tensor of `network`, which may be on the meta device, or refuse."""
    expected = network.state_dict()
    faults = [f"{key} is missing" for key in expected if key not in state]
    faults += [f"{key} is unexpected" for key in state if key not in expected]
    faults += [
        f"{key} has shape {list(state[key].shape)}, not {list(tensor.shape)}"
        for key, tensor in expected.items()
        if key in state and state[key].shape != tensor.shape
    ]
    if faults:
        raise UserError(
            f"{source} does not fit this architecture: {faults[0]} ({len(faults)} faults in all). "
            "Give the file that belongs to it."
        )
    typed = {key: state[key].to(tensor.dtype) for key, tensor in expected.items()}
    network.load_state_dict(typed, assign=True)


def torch_hub_file(url: str) -> Path:
    """A file in torch's own cache, which other programs share. Its name ends in its SHA-256."""
    target = Path(torch.hub.get_dir()) / "checkpoints" / url.rpartition("/")[2]
    return fetch(url, target, has_digest("sha256", target.stem.rpartition("-")[2]))
