"""ADMM's step in the picture, a linear system that is never solved to the end."""

import torch
import torch.nn.functional as F
from torch import Tensor

from simdm_exp.methods._linear_systems import conjugate_gradients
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
        sizes = [self.operator.n, self.operator.m]

        # Each direction d carries A d behind it, which gives the new readings without a product.
        def preconditioner(rest: Tensor) -> Tensor:
            d = idct(dct(rest[:, : sizes[0]].view_as(self.x)) / diagonal)
            return torch.cat([d.flatten(1), self.operator(d)], 1)

        def system(direction: Tensor) -> Tensor:
            d, seen = direction.split(sizes, 1)
            d = d.view_as(self.x)
            return padded(self._adjoint(r * seen) + anchor * d - divergence(differences(d)))

        def padded(x: Tensor) -> Tensor:
            return F.pad(x.flatten(1), (0, sizes[1]))

        step, seen = conjugate_gradients(
            system, preconditioner, padded(residual), None, 0, CONJUGATE_STEPS, shared=False
        ).split(sizes, 1)
        self.x, self.readings = self.x + step.view_as(self.x), self.readings + seen

    def _adjoint(self, g: Tensor) -> Tensor:
        return self.operator.adjoint(g).reshape(-1, *self.shape)
