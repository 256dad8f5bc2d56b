"""LPIPS with the VGG16 backbone, through the `lpips` package, never with random weights."""

import warnings
from functools import partial
from importlib.resources import files
from pathlib import Path

import torch
from torch import Tensor

from simdm_exp.data._needs import Need, needing
from simdm_exp.data._pins import pin
from simdm_exp.files import sha256, user_path
from simdm_exp.priors.checkpoints import load_strictly, read_state, torch_hub_file

CHUNK_PIXELS = 2**16
_VGG16 = "https://download.pytorch.org/models/vgg16-397923af.pth"  # torchvision's IMAGENET1K_V1


def _needs(weights: str | None) -> list[Need]:
    need = Need("VGG16, for LPIPS", partial(torch_hub_file, _VGG16), pin(_VGG16).size)
    return [] if weights else [need]


@needing(_needs)
class Lpips:
    def __init__(self, weights: str | None, device: torch.device) -> None:
        """`weights` holds VGG16 under torchvision's keys. By default it is torchvision's file."""
        file = user_path(weights) if weights else torch_hub_file(_VGG16)
        import lpips  # it takes seconds, which a run without LPIPS is spared

        state = {
            key: value for key, value in read_state(file).items() if key.startswith("features.")
        }
        # On the meta device nothing is initialised, so a tensor left unloaded cannot score.
        with torch.device("meta"), warnings.catch_warnings(action="ignore"):
            network = lpips.LPIPS(net="vgg", pretrained=False, pnet_rand=True, verbose=False)
        layers = {
            name: layer for part in network.net.children() for name, layer in part.named_children()
        }
        load_strictly(torch.nn.ModuleDict({"features": torch.nn.ModuleDict(layers)}), state, file)
        heads = read_state(Path(str(files("lpips") / "weights/v0.1/vgg.pth")))
        network.load_state_dict(heads, strict=False, assign=True)
        network.scaling_layer = lpips.ScalingLayer()
        self.network, self.device = network.to(device).eval(), device
        self.variant = f"lpips 0.1, VGG16 backbone with SHA-256 {sha256(file)[:16]}"

    @torch.no_grad()
    def __call__(self, estimates: Tensor, images: Tensor) -> Tensor:
        size = max(1, CHUNK_PIXELS // images[0, 0].numel())
        pairs = torch.stack([estimates.clamp(-1, 1), images]).expand(-1, -1, 3, -1, -1)
        return torch.cat(
            [self.network(*part.to(self.device)).flatten() for part in pairs.split(size, 1)]
        )
