"""Reading checkpoints strictly, and without running anything that is in them."""

from pathlib import Path

import torch
from safetensors.torch import load_file
from torch import Tensor, nn

from simdm_exp.data.downloads import fetch, has_digest
from simdm_exp.errors import UserError


def read_state(path: Path) -> dict[str, Tensor]:
    """A flat state dict from a safetensors or PyTorch file."""
    if not path.is_file():
        raise UserError(f"There is no weights file at {path}. Check the path.")
    try:
        if path.suffix == ".safetensors":
            return load_file(path)
        state = torch.load(path, map_location="cpu", weights_only=True)
    except Exception as error:  # a damaged archive fails in many ways
        raise UserError(
            f"{path} is truncated, or is not a plain weights file ({type(error).__name__}). "
            "Download it again."
        ) from error
    if not isinstance(state, dict) or not all(isinstance(v, Tensor) for v in state.values()):
        raise UserError(f"{path} is not a flat dictionary of tensors. Give the published file.")
    return state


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
