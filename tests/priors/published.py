"""Checkpoints with random weights in the published formats."""

import json

import torch
from diffusers import DDPMScheduler, UNet2DModel

TINY = {
    "sample_size": 16,
    "block_out_channels": (8, 16),
    "layers_per_block": 1,
    "norm_num_groups": 4,
    "down_block_types": ("DownBlock2D", "AttnDownBlock2D"),
    "up_block_types": ("AttnUpBlock2D", "UpBlock2D"),
}
DDPM_CIFAR10 = {
    "sample_size": 32,
    "block_out_channels": (128, 256, 256, 256),
    "down_block_types": ("DownBlock2D", "AttnDownBlock2D", "DownBlock2D", "DownBlock2D"),
    "up_block_types": ("UpBlock2D", "UpBlock2D", "AttnUpBlock2D", "UpBlock2D"),
    "attention_head_dim": None,
    "norm_eps": 1e-6,
    "downsample_padding": 0,
    "flip_sin_to_cos": False,
    "freq_shift": 1,
}
NCSNPP_FFHQ = {
    "sample_size": 256,
    "block_out_channels": (128, 128, 256, 256, 256, 256, 256),
    "time_embedding_type": "fourier",
    "down_block_types": ("SkipDownBlock2D",) * 4
    + ("AttnSkipDownBlock2D",)
    + ("SkipDownBlock2D",) * 2,
    "up_block_types": ("SkipUpBlock2D",) * 2 + ("AttnSkipUpBlock2D",) + ("SkipUpBlock2D",) * 4,
    "center_input_sample": True,
    "mid_block_scale_factor": 2**0.5,
    "norm_eps": 1e-6,
    "attention_head_dim": None,
    "norm_num_groups": None,
}
TINY_NCSNPP = NCSNPP_FFHQ | {
    "block_out_channels": (32, 32),
    "layers_per_block": 1,
    "down_block_types": ("SkipDownBlock2D",) * 2,
    "up_block_types": ("SkipUpBlock2D",) * 2,
}


def save_diffusers(folder, architecture=TINY, pipeline=False, **schedule):
    unet = UNet2DModel(**architecture).eval()
    unet.save_pretrained(folder / "unet" if pipeline else folder)
    DDPMScheduler(**schedule).save_pretrained(folder / "scheduler" if pipeline else folder)
    return unet


def save_from_manifest(manifest, file):
    shapes = json.loads(manifest.read_text())
    torch.save({key: 0.02 * torch.randn(shape) for key, shape in shapes.items()}, file)


def tiny_adm_settings(description):
    stated = json.loads(description.read_text())
    return {
        "size": stated["image_size"],
        "width": stated["model_channels"],
        "multipliers": stated["channel_mult"],
        "blocks": stated["num_res_blocks"],
        "attention_sizes": stated["attention_feature_sizes"],
        "head_width": stated["num_head_channels"],
        "classes": stated["out_channels"] if "pool" in stated else stated["num_classes"],
    }


def tiny_adm(reference, name):
    return {
        "path": str(reference(f"golden/{name}.pt")),
        "url": "",
        "architecture": tiny_adm_settings(reference(f"golden/{name}.json")),
    }
