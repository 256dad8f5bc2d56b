"""3x3 convolutions in a quarter of the multiplications, for large networks on a CPU.

Winograd's F(4x4, 3x3) (Lavin and Gray, 2016): a 6x6 tile d and a kernel g give the 4x4 tile

    Y = A^T [(G g G^T) * (B^T d B)] A,

and summed over channels the product in brackets is 36 matrix products. cuDNN does this by itself;
torch's CPU kernels do not. The result is the direct one to about 1e-5 of its size.
"""

from typing import Any

import torch
import torch.nn.functional as F
from torch import Tensor, nn

TILE, PATCH = 4, 6
LEAST_CHANNELS = 64  # below this the transforms cost more than they save
LEAST_TILES = 16  # below this, so does fetching kernels of four times the size
CHUNK_TILES = 192  # more fall out of the cache

# Interpolation at 0, 1, -1, 2, -2 and infinity.
_BT = torch.tensor(
    [
        [4.0, 0, -5, 0, 1, 0],
        [0, -4, -4, 1, 1, 0],
        [0, 4, -4, -1, 1, 0],
        [0, -2, -1, 2, 1, 0],
        [0, 2, -1, -2, 1, 0],
        [0, 4, 0, -5, 0, 1],
    ]
)
_G = torch.tensor([[6, 0, 0], [-4, -4, -4], [-4, 4, -4], [1, 2, 4], [1, -2, 4], [0, 0, 24]]) / 24
_AT = torch.tensor(
    [[1.0, 1, 1, 1, 1, 0], [0, 1, -1, 2, -2, 0], [0, 1, 1, 4, 4, 0], [0, 1, -1, 8, -8, 1]]
)


def transform_kernels(weight: Tensor) -> Tensor:
    """G g G^T: from (out, in, 3, 3) to (36, in, out)."""
    return (torch.kron(_G, _G) @ weight.permute(2, 3, 1, 0).reshape(9, -1)).view(
        PATCH**2, weight.shape[1], -1
    )


def _both_sides(matrix: Tensor, tiles: Tensor) -> Tensor:
    """M d M^T, for tiles of shape (6, 6, ...)."""
    rows = (matrix @ tiles.reshape(PATCH, -1)).view(len(matrix), PATCH, -1)
    return torch.bmm(matrix.expand(len(matrix), -1, -1), rows)


def convolve(x: Tensor, kernels: Tensor, bias: Tensor | None = None) -> Tensor:
    """`conv2d` with a padding of 1, for sides that are multiples of 4. Channels come out last."""
    batch, channels, height, width = x.shape
    down, across, outputs = height // TILE, width // TILE, kernels.shape[2]
    result = x.new_empty(batch, down, TILE, across, TILE, outputs)
    chunks = max(1, batch * down * across // CHUNK_TILES)
    for images, out in zip(x.permute(0, 2, 3, 1).chunk(chunks), result.chunk(chunks), strict=True):
        patches = F.pad(images, (0, 0, 1, 1, 1, 1)).unfold(1, PATCH, TILE).unfold(2, PATCH, TILE)
        spectra = _both_sides(_BT, patches.permute(4, 5, 0, 1, 2, 3))
        products = torch.bmm(spectra.view(PATCH**2, -1, channels), kernels)
        if bias is not None:
            products[PATCH + 1] += bias  # the point (1, 1) enters every pixel with weight 1
        tiles = _both_sides(_AT, products).view(TILE, TILE, -1, down, across, outputs)
        out.copy_(tiles.permute(2, 3, 0, 4, 1, 5))
    return result.view(batch, height, width, outputs).permute(0, 3, 1, 2)


class _Convolve(torch.autograd.Function):
    """Its derivatives are convolutions too, so no tile has to be kept for them."""

    @staticmethod
    def forward(x: Tensor, layer: "WinogradConv2d", adjoint: bool, biased: bool) -> Tensor:
        return convolve(x, layer.kernels(adjoint), layer.bias if biased else None)

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Any, ...], output: Tensor) -> None:
        _, ctx.layer, ctx.adjoint, _ = inputs

    @staticmethod
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor | None, ...]:
        return _Convolve.apply(gradient, ctx.layer, not ctx.adjoint, False), None, None, None

    @staticmethod
    def jvp(ctx: Any, tangent: Tensor, *_: None) -> Tensor:
        return _Convolve.apply(tangent, ctx.layer, ctx.adjoint, False)

    @staticmethod
    def vmap(info: Any, axes: tuple[Any, ...], x: Tensor, *others: Any) -> tuple[Tensor, int]:
        images = x.movedim(axes[0], 0).flatten(0, 1)
        return _Convolve.apply(images, *others).unflatten(0, (info.batch_size, -1)), 0


class WinogradConv2d(nn.Conv2d):
    """A layer with the same parameters. It takes the short way for frozen float32 on a CPU."""

    def __init__(self, layer: nn.Conv2d) -> None:
        super().__init__(layer.in_channels, layer.out_channels, 3, padding=1, device="meta")
        self.weight, self.bias = layer.weight, layer.bias
        self._kernels: dict[bool, Tensor] = {}
        self._made_from = (0, 0)

    def kernels(self, adjoint: bool) -> Tensor:
        """The adjoint has each kernel turned by 180 degrees, and the channels swapped."""
        if self._made_from != (present := (self.weight.data_ptr(), self.weight._version)):
            self._kernels, self._made_from = {}, present
        if adjoint not in self._kernels:
            weight = self.weight.flip(2, 3).transpose(0, 1) if adjoint else self.weight
            self._kernels[adjoint] = transform_kernels(weight)
        return self._kernels[adjoint]

    def forward(self, x: Tensor) -> Tensor:
        batch, _, height, width = x.shape
        float32 = x.dtype == torch.float32 and not torch.is_autocast_enabled("cpu")
        frozen = not any(parameter.requires_grad for parameter in self.parameters())
        tiled = not (height % TILE or width % TILE)
        pays = batch * height * width >= LEAST_TILES * TILE**2
        if x.is_cpu and float32 and frozen and tiled and pays:
            return _Convolve.apply(x, self, False, True)
        return super().forward(x)


def accelerate(network: nn.Module, spare_bytes: float) -> None:
    """Replace the layers that gain by it, as far as their transformed kernels fit."""
    for parent in list(network.modules()):
        for name, layer in parent.named_children():
            if type(layer) is nn.Conv2d and _gains(layer):
                spare_bytes -= 2 * layer.weight.nbytes * PATCH**2 / 9  # with the adjoint's
                if spare_bytes < 0:
                    return
                setattr(parent, name, WinogradConv2d(layer))


def _gains(layer: nn.Conv2d) -> bool:
    return (
        (layer.kernel_size, layer.stride, layer.padding) == ((3, 3), (1, 1), (1, 1))
        and (layer.dilation, layer.groups, layer.padding_mode) == ((1, 1), 1, "zeros")
        and min(layer.in_channels, layer.out_channels) >= LEAST_CHANNELS
    )
