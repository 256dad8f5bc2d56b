"""Any pixel-space diffusers UNet, from a folder or by its hub name."""

import hashlib
import json
from functools import partial
from pathlib import Path
from typing import Any

import torch
from diffusers import DDPMScheduler, UNet2DModel

from simdm_exp.data._needs import Need, needing
from simdm_exp.data._pins import pin
from simdm_exp.errors import UserError, first_line
from simdm_exp.files import sha256
from simdm_exp.priors._diffusers_files import ModelFiles, is_on_hub
from simdm_exp.priors.checkpoints import load_strictly, read_state
from simdm_exp.priors.unet import DiscretePrior, ScorePrior, UNetPrior
from simdm_exp.settings import Positive

SCHEDULE_KEYS = (
    "num_train_timesteps",
    "beta_start",
    "beta_end",
    "beta_schedule",
    "trained_betas",
    "rescale_betas_zero_snr",
    "prediction_type",
)
OLD_NAMES = {
    "query": "to_q",
    "key": "to_k",
    "value": "to_v",
    "proj_attn": "to_out.0",
    "W": "weight",
}


AUTOENCODERS = {"vae", "vqvae", "movq"}
# By the start of the scheduler's name. Their networks are not functions of DDPM's time step.
OTHER_KINDS = {"FlowMatch": "flow", "EDM": "EDM", "KarrasVe": "EDM", "CM": "consistency"}


def _needs(path: str | None, variant: str | None = None, **_: Any) -> list[Need]:
    if not (path and is_on_hub(path)):
        return []
    return [Need(f"the network {path}", partial(locate_weights, path, variant), pin(path).size)]


@needing(_needs)
def load_diffusers(
    path: str | None,
    pixel_rms: Positive = 0.53,
    largest_level: Positive | None = None,
    variant: str | None = None,
) -> UNetPrior:
    """The denoiser of a UNet2DModel, in the convention that its scheduler states.

    `largest_level` says that it is a score network, and gives its top noise level. `variant`
    chooses among several weights, as "ema" does.
    """
    if not path:
        raise UserError("No model is named. Set model.path to a diffusers folder or a hub name.")
    files = ModelFiles.of(path)
    config = files.config()
    is_fourier = config.get("time_embedding_type") == "fourier"
    _check_network(path, config, files.pipeline())
    stated = {"sigma_max": largest_level} if is_fourier and largest_level else files.scheduler()
    _check_scheduler(path, stated, is_fourier)
    weights = files.weights(variant)
    with torch.device("meta"):
        unet = UNet2DModel.from_config(config)
    state = {_modern(key): value for file in weights for key, value in read_state(file).items()}
    load_strictly(unet, state, weights[0])

    if is_fourier:
        levels = (stated.get("sigma_min", 0.01), stated.get("sigma_max", 1348.0))
        return ScorePrior(unet, _fingerprint(weights, config, levels), pixel_rms, levels)
    schedule = {key: value for key, value in stated.items() if key in SCHEDULE_KEYS}
    target = schedule.get("prediction_type", "epsilon")
    if (
        target not in ("epsilon", "sample", "v_prediction")
        or not schedule.keys() & SCHEDULE_KEYS[1:5]
    ):
        raise UserError(
            f"{path} has no beta schedule with epsilon, sample or v prediction. Give one that has."
        )
    try:
        betas = DDPMScheduler(**schedule).betas.double()
    except NotImplementedError as error:
        raise UserError(f"{path} has an unknown beta schedule ({first_line(error)}).") from error
    fingerprint = _fingerprint(weights, config, schedule)
    return DiscretePrior(unet, fingerprint, pixel_rms, (1 - betas).cumprod(0), target)


def locate_weights(source: str, variant: str | None = None) -> Path:
    return ModelFiles.of(source).first_of_weights(variant)


def _check_network(path: str, config: dict[str, Any], pipeline: dict[str, Any]) -> None:
    if config.get("_class_name") != "UNet2DModel":
        raise UserError(f"{path} is a {config.get('_class_name')}. Give a pixel-space UNet2DModel.")
    if config.get("in_channels", 3) not in (1, 3) or AUTOENCODERS & pipeline.keys():
        raise UserError(f"{path} works on latents, not pixels. Give a pixel-space UNet2DModel.")
    if config.get("time_embedding_type") == "learned" or config.get("class_embed_type"):
        raise UserError(f"{path} has a time or class embedding that is not supported. Use another.")


def _check_scheduler(path: str, stated: dict[str, Any], is_fourier: bool) -> None:
    name = str(stated.get("_class_name"))
    kinds = [kind for start, kind in OTHER_KINDS.items() if name.startswith(start)]
    if kinds or stated.get("use_flow_sigmas"):
        raise UserError(
            f"{path} is a model of the {[*kinds, 'flow'][0]} kind ({name}), which simdm cannot "
            "load. Wrap it as a denoiser of (x, sigma) in Python, or give a DDPM or score network."
        )
    if is_fourier and stated.keys() & SCHEDULE_KEYS[1:5]:
        raise UserError(
            f"{path} has a score network's Fourier time embedding, but a {name}. If it is a "
            "score network, give its top noise level as model.largest_level."
        )


def _modern(key: str) -> str:
    """Checkpoints from diffusers' first releases, the paper's among them, use older names."""
    return ".".join(OLD_NAMES.get(part, part) for part in key.split("."))


def _fingerprint(weights: list[Path], config: dict[str, Any], schedule: object) -> str:
    architecture = {key: value for key, value in config.items() if not key.startswith("_")}
    content = json.dumps([*map(sha256, weights), architecture, schedule], sort_keys=True)
    return hashlib.sha256(content.encode()).hexdigest()
