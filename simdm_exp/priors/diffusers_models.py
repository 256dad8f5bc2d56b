"""Any pixel-space diffusers UNet, from a folder or by its hub name."""

import hashlib
import json
import re
from functools import partial
from pathlib import Path
from typing import Any

import torch
from diffusers import DDPMScheduler, UNet2DModel

from simdm_exp.data._needs import Need, needing
from simdm_exp.data._pins import pin
from simdm_exp.data.downloads import fetch_from_hub
from simdm_exp.errors import UserError, first_line
from simdm_exp.files import sha256, user_path
from simdm_exp.priors.checkpoints import load_strictly, read_state
from simdm_exp.priors.unet import DiscretePrior, ScorePrior, UNetPrior
from simdm_exp.settings import Positive

WEIGHT_FILES = [
    f"diffusion_pytorch_model{variant}.{suffix}"
    for variant in ("", ".fp16")
    for suffix in ("safetensors", "bin")
]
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


def _needs(path: str | None, **_: Any) -> list[Need]:
    if not (path and _is_on_hub(path)):
        return []
    return [Need(f"the network {path}", partial(locate_weights, path), pin(path).size)]


@needing(_needs)
def load_diffusers(
    path: str | None, pixel_rms: Positive = 0.53, largest_level: Positive | None = None
) -> UNetPrior:
    """`largest_level` overrides the top noise level that a score network's scheduler states."""
    if not path:
        raise UserError("No model is named. Set model.path to a diffusers folder or a hub name.")
    config = _read_json(_locate(path, "config.json", "unet/config.json"))
    if config.get("_class_name") != "UNet2DModel":
        raise UserError(f"{path} is a {config.get('_class_name')}. Give a pixel-space UNet2DModel.")
    if config.get("in_channels", 3) not in (1, 3):
        raise UserError(f"{path} works on latents, not pixels. Give a pixel-space UNet2DModel.")
    if config.get("time_embedding_type") == "learned" or config.get("class_embed_type"):
        raise UserError(f"{path} has a time or class embedding that is not supported. Use another.")
    file = locate_weights(path)
    with torch.device("meta"):
        unet = UNet2DModel.from_config(config)
    load_strictly(unet, {_modern(key): value for key, value in read_state(file).items()}, file)

    if config.get("time_embedding_type") == "fourier":
        stated = {"sigma_max": largest_level} if largest_level else _scheduler(path)
        levels = (stated.get("sigma_min", 0.01), stated.get("sigma_max", 1348.0))
        return ScorePrior(unet, _fingerprint(file, config, levels), pixel_rms, levels)
    schedule = {key: value for key, value in _scheduler(path).items() if key in SCHEDULE_KEYS}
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
    fingerprint = _fingerprint(file, config, schedule)
    return DiscretePrior(unet, fingerprint, pixel_rms, (1 - betas).cumprod(0), target)


def locate_weights(source: str) -> Path:
    return _locate(source, *(folder + name for name in WEIGHT_FILES for folder in ("", "unet/")))


def _scheduler(source: str) -> dict[str, Any]:
    return _read_json(_locate(source, "scheduler_config.json", "scheduler/scheduler_config.json"))


def _is_on_hub(source: str) -> bool:
    return not user_path(source).exists() and bool(re.fullmatch(r"\w[\w.-]*/\w[\w.-]*", source))


def _locate(source: str, *candidates: str) -> Path:
    if _is_on_hub(source):
        return fetch_from_hub(source, *candidates)
    folder = user_path(source)
    for name in candidates:
        if (folder / name).is_file():
            return folder / name
    raise UserError(
        f"{folder} is not a folder with {candidates[0]}. Give a diffusers model's folder."
    )


def _read_json(path: Path) -> dict[str, Any]:
    try:
        return dict(json.loads(path.read_bytes()))
    except (ValueError, TypeError) as error:
        raise UserError(f"{path} is not a JSON object. Download it again.") from error


def _modern(key: str) -> str:
    """Checkpoints from diffusers' first releases, the paper's among them, use older names."""
    return ".".join(OLD_NAMES.get(part, part) for part in key.split("."))


def _fingerprint(weights: Path, config: dict[str, Any], schedule: object) -> str:
    architecture = {key: value for key, value in config.items() if not key.startswith("_")}
    content = json.dumps([sha256(weights), architecture, schedule], sort_keys=True)
    return hashlib.sha256(content.encode()).hexdigest()
