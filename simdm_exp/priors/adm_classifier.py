"""ADM's noisy-image classifier: the UNet's encoder and middle, then attention pooling."""

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from simdm_exp.priors.adm_layout import Architecture, build_unet


class AttentionPool(nn.Module):
    def __init__(self, width: int, positions: int, head_width: int, classes: int) -> None:
        super().__init__()
        self.head_width = head_width
        self.positional_embedding = nn.Parameter(torch.zeros(width, positions + 1))
        self.qkv_proj = nn.Conv1d(width, 3 * width, 1)
        self.c_proj = nn.Conv1d(width, classes, 1)

    def forward(self, x: Tensor) -> Tensor:
        tokens = x.flatten(2)
        tokens = torch.cat([tokens.mean(2, keepdim=True), tokens], 2) + self.positional_embedding
        # Unlike in the blocks of the same network, the order here is (q/k/v, head, channel).
        q, k, v = self.qkv_proj(tokens).unflatten(1, (3, -1, self.head_width)).mT.unbind(1)
        pooled = F.scaled_dot_product_attention(q[:, :, :1], k, v)
        return self.c_proj(pooled.reshape(len(x), -1, 1))[:, :, 0]


class Classifier(nn.Module):
    """Logits from a noisy image and its step. Attribute names are those `convert` produces."""

    def __init__(self, architecture: Architecture) -> None:
        super().__init__()
        unet = build_unet(architecture.model_copy(update={"classes": None}))
        self.time_proj, self.time_embedding = unet.time_proj, unet.time_embedding
        self.conv_in, self.down_blocks, self.mid_block = (
            unet.conv_in,
            unet.down_blocks,
            unet.mid_block,
        )
        width = architecture.width * architecture.multipliers[-1]
        side = architecture.size >> (len(architecture.multipliers) - 1)
        self.conv_norm_out = nn.GroupNorm(32, width)
        pool = AttentionPool(width, side**2, architecture.head_width, architecture.classes or 1000)
        self.out = nn.ModuleDict({"2": pool})

    def forward(self, x: Tensor, k: Tensor) -> Tensor:
        embedding = self.time_embedding(self.time_proj(k))
        x = self.conv_in(x)
        for block in self.down_blocks:
            x, _ = block(x, embedding)
        return self.out["2"](F.silu(self.conv_norm_out(self.mid_block(x, embedding))))
