"""ADMM's step in the picture, a linear system that is never solved to the end."""

import torch
from torch import Tensor

from simdm_exp.methods.baselines.variation.differences import (
    differences,
    divergence,
    laplacian_spectrum,
)
from simdm_exp.priors.spectrum import dct, idct
from simdm_exp.randomness import Noise
from simdm_exp.sensing.operator import Operator
from simdm_exp.settings import Shape

CONJUGATE_STEPS = 2  # each takes one product with A and one with its transpose
PROBES = 16


class LeastSquares:
    """Moves x towards the minimum of |A x - z|^2_R + |D x - g|^2 + anchor |x - b|^2.

    R is diagonal, (batch, m), and each picture has one anchor. Conjugate gradients go on from the
    last x, preconditioned with the system's diagonal in the DCT basis. `readings` is A x.
    """

    def __init__(self, operator: Operator, shape: Shape, batch: int) -> None:
        self.operator, self.shape, device = operator, shape, operator.device
        self.x = torch.zeros(batch, *shape, device=device)
        self.readings = torch.zeros(batch, operator.m, device=device)
        signs = Noise(range(PROBES), device).normal(operator.m).sign()
        self._gains = dct(self._adjoint(signs)).square().mean(0)  # the diagonal of A^T A
        self._laplacian = laplacian_spectrum(*shape[1:], device)
        # Of a typical row without its mean, which in patterns of light outweighs all else.
        detail = self._gains.flatten(1)[:, 1:].sum()
        self.row_energy = (detail + 1e-6 * self._gains.sum()).double() / operator.m

    def approach(self, z: Tensor, g: Tensor, b: Tensor, r: Tensor, anchor: Tensor) -> None:
        r = r.float()
        diagonal = r.mean(1).view(-1, 1, 1, 1) * self._gains + self._laplacian + anchor
        residual = (
            self._adjoint(r * (z - self.readings).float())
            - divergence(g - differences(self.x))
            + anchor * (b - self.x)
        )
        direction = idct(dct(residual) / diagonal)
        size = _dot(direction, residual)
        for remaining in reversed(range(CONJUGATE_STEPS)):
            seen = self.operator(direction)
            smoothed = anchor * direction - divergence(differences(direction))
            length = _ratio(size, _dot(direction, smoothed) + _dot(seen, r * seen))
            self.x = self.x + length * direction
            self.readings = self.readings + length.view(-1, 1) * seen
            if remaining:
                residual = residual - length * (self._adjoint(r * seen) + smoothed)
                steepest = idct(dct(residual) / diagonal)
                size, before = _dot(steepest, residual), size
                direction = steepest + _ratio(size, before) * direction

    def _adjoint(self, g: Tensor) -> Tensor:
        return self.operator.adjoint(g).reshape(-1, *self.shape)


def _dot(a: Tensor, b: Tensor) -> Tensor:
    return (a * b).flatten(1).sum(1).view(-1, 1, 1, 1)


def _ratio(a: Tensor, b: Tensor) -> Tensor:
    """0 where the system is solved already."""
    return torch.where(b > 0, a / b, 0)
