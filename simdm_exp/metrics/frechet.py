"""Fréchet distances between image sets: FID, and the same on DINOv2 features."""

from abc import ABC, abstractmethod
from functools import partial
from pathlib import Path

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from simdm_exp.data._needs import Need, needing
from simdm_exp.data._pins import pin
from simdm_exp.data.downloads import fetch_from_hub
from simdm_exp.errors import UserError, first_line, missing_extra
from simdm_exp.files import sha256, user_path
from simdm_exp.priors.checkpoints import load_strictly, read_state, torch_hub_file

DINO = "facebook/dinov2-small"
IMAGENET_MEAN, IMAGENET_STD = (0.485, 0.456, 0.406), (0.229, 0.224, 0.225)


def frechet_distance(first: Tensor, second: Tensor) -> float:
    """Between the Gaussians fitted to two (count, features) sets.

    With centred data X and Y, tr sqrt(S1 S2) is the nuclear norm of X Y^T. No matrix square root
    is taken, so covariances of low rank, as from 100 images, do no harm.
    """
    means, factors = [], []
    for features in (first.double(), second.double()):
        means.append(features.mean(0))
        centred = (features - means[-1]) / (len(features) - 1) ** 0.5
        factors.append(torch.linalg.qr(centred, mode="r").R)
    overlap = torch.linalg.svdvals(factors[0] @ factors[1].T).sum()
    traces = factors[0].square().sum() + factors[1].square().sum()
    return max(float((means[0] - means[1]).square().sum() + traces - 2 * overlap), 0.0)


class FeatureNetwork(ABC):
    def __init__(self, network: nn.Module, name: str, file: Path, device: torch.device) -> None:
        self.network, self.device = network.to(device).eval(), device
        self.variant = f"{name}, weights with SHA-256 {sha256(file)[:16]}"

    @torch.no_grad()
    def __call__(self, images: Tensor) -> Tensor:
        """(batch, features) from images in [0, 1]."""
        return self._features(images.to(self.device).expand(-1, 3, -1, -1)).flatten(1).cpu()

    @abstractmethod
    def _features(self, images: Tensor) -> Tensor: ...


def _inception_needs(weights: str | None) -> list[Need]:
    from pytorch_fid.inception import FID_WEIGHTS_URL as URL

    need = Need("Inception-v3, for FID", partial(torch_hub_file, URL), pin(URL).size)
    return [] if weights else [need]


@needing(_inception_needs)
class Inception(FeatureNetwork):
    def __init__(self, weights: str | None, device: torch.device) -> None:
        from pytorch_fid.inception import FID_WEIGHTS_URL

        file = user_path(weights) if weights else torch_hub_file(FID_WEIGHTS_URL)
        state, whole = read_state(file), _fid_inception()
        # The published file predates these counters, which evaluation does not use.
        counters = {key: torch.tensor(0) for key in whole.state_dict() if "num_batches" in key}
        load_strictly(whole, counters | state, file)
        whole.fc = nn.Identity()  # the features are what it would classify
        super().__init__(whole, "pytorch-fid's Inception-v3", file, device)

    def _features(self, images: Tensor) -> Tensor:
        return self.network(2 * F.interpolate(images, (299, 299), mode="bilinear") - 1)


def _fid_inception() -> nn.Module:
    """torchvision's network with pytorch-fid's blocks. Its own constructor would download."""
    from pytorch_fid import inception as fid
    from torchvision.models import Inception3

    network = Inception3(num_classes=1008, aux_logits=False, init_weights=False)
    for name, channels, pooled in (("5b", 192, 32), ("5c", 256, 64), ("5d", 288, 64)):
        setattr(network, f"Mixed_{name}", fid.FIDInceptionA(channels, pooled))
    for name, width in (("6b", 128), ("6c", 160), ("6d", 160), ("6e", 192)):
        setattr(network, f"Mixed_{name}", fid.FIDInceptionC(768, width))
    network.Mixed_7b, network.Mixed_7c = fid.FIDInceptionE_1(1280), fid.FIDInceptionE_2(2048)
    return network


def _dino_needs(weights: str | None) -> list[Need]:
    locate = partial(fetch_from_hub, DINO, "model.safetensors")
    return [] if weights else [Need("DINOv2, for its Fréchet distance", locate, pin(DINO).size)]


@needing(_dino_needs)
class Dino(FeatureNetwork):
    def __init__(self, weights: str | None, device: torch.device) -> None:
        """`weights` is a folder with the model's config.json and model.safetensors."""
        try:
            from transformers import Dinov2Config, Dinov2Model
        except ImportError as error:
            raise missing_extra("The Fréchet distance on DINOv2 features", "dino") from error
        config, file = (
            user_path(weights) / name if weights else fetch_from_hub(DINO, name)
            for name in ("config.json", "model.safetensors")
        )
        if not (config.is_file() and file.is_file()):
            raise UserError(f"{weights} lacks config.json or model.safetensors. Get them again.")
        # Only transformers knows how each of its releases names the stored tensors.
        try:
            network, report = Dinov2Model.from_pretrained(
                file.parent,
                config=Dinov2Config.from_json_file(config),
                local_files_only=True,
                use_safetensors=True,
                output_loading_info=True,
            )
        except Exception as error:
            raise UserError(f"Cannot load {file} ({first_line(error)}). Get it again.") from error
        if report["missing_keys"] or report["mismatched_keys"]:
            raise UserError(f"{file} is not a whole DINOv2 model. Give {DINO}.")
        super().__init__(network, "DINOv2 class token at 224x224", file, device)

    def _features(self, images: Tensor) -> Tensor:
        images = F.interpolate(images, (224, 224), mode="bicubic", antialias=True).clamp(0, 1)
        mean, std = (images.new_tensor(v).view(3, 1, 1) for v in (IMAGENET_MEAN, IMAGENET_STD))
        return self.network((images - mean) / std).pooler_output
