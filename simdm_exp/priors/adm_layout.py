"""OpenAI's ADM architecture expressed as a diffusers UNet2DModel, and its keys translated."""

import re
from typing import Any

from diffusers import UNet2DModel
from torch import Tensor

from simdm_exp.settings import Count, Settings

OUTER = {
    "time_embed.0": "time_embedding.linear_1",
    "time_embed.2": "time_embedding.linear_2",
    "label_emb": "class_embedding",
    "input_blocks.0.0": "conv_in",
    "out.0": "conv_norm_out",
    "out.2": "conv_out",
}
INNER = {
    "in_layers.0": "norm1",
    "in_layers.2": "conv1",
    "emb_layers.1": "time_emb_proj",
    "out_layers.0": "norm2",
    "out_layers.3": "conv2",
    "skip_connection": "conv_shortcut",
    "norm": "group_norm",
    "proj_out": "to_out.0",
    "qkv": "qkv",
}
ATTENTION_LAYERS = ("norm", "proj_out", "qkv")
BLOCK = re.compile(r"(input_blocks|output_blocks|middle_block)(?:\.(\d+))?\.(\d+)\.(.+)")


class Architecture(Settings):
    """ADM files store no configuration. The defaults are those of the ImageNet models."""

    size: Count = 256
    width: Count = 256
    multipliers: tuple[Count, ...] = (1, 1, 2, 2, 4, 4)
    blocks: Count = 2
    attention_sizes: tuple[Count, ...] = (32, 16, 8)
    head_width: Count = 64
    classes: Count | None = None


def build_unet(architecture: Architecture, learns_variance: bool = True) -> Any:
    levels = range(len(architecture.multipliers))
    attends = [architecture.size >> level in architecture.attention_sizes for level in levels]
    return UNet2DModel(
        sample_size=architecture.size,
        out_channels=6 if learns_variance else 3,
        block_out_channels=[architecture.width * factor for factor in architecture.multipliers],
        layers_per_block=architecture.blocks,
        down_block_types=["AttnDownBlock2D" if a else "ResnetDownsampleBlock2D" for a in attends],
        up_block_types=["AttnUpBlock2D" if a else "ResnetUpsampleBlock2D" for a in attends[::-1]],
        downsample_type="resnet",
        upsample_type="resnet",
        resnet_time_scale_shift="scale_shift",
        attention_head_dim=architecture.head_width,
        attn_norm_num_groups=32,  # left unset, the middle attention loses its GroupNorm
        num_class_embeds=architecture.classes,
    )


def convert(state: dict[str, Tensor], architecture: Architecture) -> dict[str, Tensor]:
    """ADM's tensors under diffusers' keys. Unknown keys pass through, to be refused by name."""
    converted = {}
    for key, tensor in state.items():
        layer, _, kind = key.rpartition(".")
        name = OUTER.get(layer) or _block_layer(layer, architecture.blocks)
        if name is None or kind not in ("weight", "bias"):
            converted[key] = tensor
            continue
        if name.endswith(("qkv", "to_out.0")) and tensor.ndim == 3:
            tensor = tensor[:, :, 0]
        if name.endswith(".qkv") and len(tensor) % (3 * architecture.head_width) == 0:
            # The legacy order is (head, q/k/v, channel). The other one loads too, and is wrong.
            parts = tensor.unflatten(0, (-1, 3, architecture.head_width)).unbind(1)
            for letter, part in zip("qkv", parts, strict=True):
                converted[f"{name.removesuffix('qkv')}to_{letter}.{kind}"] = part.flatten(0, 1)
        else:
            converted[f"{name}.{kind}"] = tensor
    return converted


def _block_layer(layer: str, blocks: int) -> str | None:
    match = BLOCK.fullmatch(layer)
    if not match or match[4] not in INNER:
        return None
    group, position, leaf = match[1], int(match[3]), INNER[match[4]]
    kind = "attentions" if match[4] in ATTENTION_LAYERS else "resnets"
    if group == "middle_block":
        return f"mid_block.{kind}.{position // 2}.{leaf}"
    if group == "input_blocks":
        level, index = divmod(int(match[2] or 0) - 1, blocks + 1)
        place = "downsamplers.0" if index == blocks else f"{kind}.{index}"
        return f"down_blocks.{level}.{place}.{leaf}"
    level, index = divmod(int(match[2] or 0), blocks + 1)
    place = "upsamplers.0" if kind == "resnets" and position > 0 else f"{kind}.{index}"
    return f"up_blocks.{level}.{place}.{leaf}"
