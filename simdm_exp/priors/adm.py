"""The ADM family: DPS's FFHQ model and OpenAI's ImageNet models, with classifier guidance."""

import hashlib
import zipfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, Literal

import torch
from diffusers import DDPMScheduler

from simdm_exp.data._needs import Need, needing
from simdm_exp.data._pins import pin
from simdm_exp.data.downloads import cache_folder, fetch, fetch_from_hub
from simdm_exp.errors import UserError
from simdm_exp.files import sha256, user_path
from simdm_exp.priors.adm_classifier import Classifier
from simdm_exp.priors.adm_layout import Architecture, build_unet, convert
from simdm_exp.priors.checkpoints import load_strictly, read_state
from simdm_exp.priors.unet import DiscretePrior
from simdm_exp.settings import NonNegative, Positive, Settings, Shape

HUB = "hf://"


class Checkpoint(Settings):
    path: str | None = None
    url: str  # used when there is no path; hf://owner/repository/file names a file on the hub
    architecture: Architecture

    def locate(self) -> Path:
        if self.path:
            return user_path(self.path)
        source, _, name = self.url.rpartition("/")
        if source.startswith(HUB):
            return fetch_from_hub(source.removeprefix(HUB), name)
        return fetch(self.url, cache_folder() / "checkpoints" / name, zipfile.is_zipfile)

    def load(self, build: Callable[[Architecture], Any]) -> tuple[Any, str]:
        """The network with its weights, and their hash."""
        file = self.locate()
        state = convert(read_state(file), self.architecture)
        if build is build_unet and len(state.get("conv_out.bias", ())) == 3:
            build = partial(build_unet, learns_variance=False)
        with torch.device("meta"):
            network = build(self.architecture)
        load_strictly(network, state, file)
        return network, sha256(file)


class AdmPrior(DiscretePrior):
    only_side: int | None = None

    def check_shape(self, shape: Shape) -> None:
        super().check_shape(shape)
        if self.only_side and shape[1:] != (self.only_side,) * 2:
            raise UserError(
                f"The classifier takes only {self.only_side}x{self.only_side} images. "
                "Use that size, or model.guidance=0."
            )


def _needs(
    url: str,
    architecture: Any,
    path: str | None = None,
    classifier: Any = None,
    guidance: float = 0.0,
    **_: Any,
) -> Iterator[Need]:
    wanted = [{"path": path, "url": url, "architecture": architecture}]
    for settings in wanted + [classifier] * bool(classifier and guidance):
        if not (checkpoint := Checkpoint.model_validate(settings)).path:
            title = f"the network {checkpoint.url.rpartition('/')[2]}"
            yield Need(title, checkpoint.locate, pin(checkpoint.url).size)


@needing(_needs)
def load_adm(
    url: str,
    architecture: Architecture,
    path: str | None = None,
    pixel_rms: Positive = 0.556,
    classifier: Checkpoint | None = None,
    guidance: NonNegative = 0.0,
    schedule: Literal["linear", "cosine"] = "linear",
) -> AdmPrior:
    unet, fingerprint = Checkpoint(path=path, url=url, architecture=architecture).load(build_unet)
    betas = torch.linspace(1e-4, 0.02, 1000, dtype=torch.float64)
    if schedule == "cosine":
        betas = DDPMScheduler(beta_schedule="squaredcos_cap_v2").betas.double()
    prior = AdmPrior(unet, fingerprint, pixel_rms, (1 - betas).cumprod(0))
    if classifier and guidance:
        network, digest = classifier.load(Classifier)
        prior.guide(network, guidance, classifier.architecture.classes or 1000)
        prior.only_side = classifier.architecture.size
        prior.fingerprint = hashlib.sha256((fingerprint + digest).encode()).hexdigest()
    return prior
