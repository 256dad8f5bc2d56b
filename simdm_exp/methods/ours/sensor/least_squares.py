"""Regularised least squares in the picture, for several choices of the readings at once."""

from typing import NamedTuple

import torch
from torch import Tensor

from simdm_exp.methods._linear_systems import conjugate_gradients
from simdm_exp.methods.ours.pnp.model import GaussianProcess
from simdm_exp.methods.ours.sensor.constants import MOST_STEPS, TOLERANCE
from simdm_exp.methods.ours.sensor.model import SensorModel
from simdm_exp.priors.spectrum import dct, from_luma_chroma, idct, to_luma_chroma

TINY = torch.finfo(torch.float64).tiny


class Fit(NamedTuple):
    """Each field has a row for each solve."""

    readings: Tensor  # (m,): all that it predicts
    pictures: Tensor  # without their means
    effects: Tensor  # (m,): the random effects' part of the readings
    coefficients: Tensor  # of the further columns


class LeastSquares:
    """With W the readings in use, E the random effects, and B the columns A 1, 1 and any others,

        min over c, e, b of  |W (t - A P^1/2 c - E e - B b)|^2 / noise^2 + |c|^2 + |e|^2,

    for a P that is diagonal in the DCT. b is eliminated in closed form, and (c, e) found by
    conjugate gradients, preconditioned by the diagonal.

    `used` is (solves, m), and `columns` (count, m).
    """

    def __init__(
        self,
        model: GaussianProcess,
        sensor: SensorModel,
        used: Tensor,
        columns: Tensor | None = None,
    ) -> None:
        self.model, self.operator, self.weights = model, sensor.operator, used.double()
        row_sums = self.operator(torch.ones(1, self.operator.n, device=used.device)).double()
        basis = torch.cat(
            [row_sums[:0] if columns is None else columns, row_sums, torch.ones_like(row_sums)]
        )
        self.sizes = basis.norm(dim=1).clamp_min(TINY)
        self.basis = basis / self.sizes[:, None]
        gram = self.weights[:, None] * self.basis @ self.basis.T
        self.inverse = torch.linalg.pinv(gram, rtol=1e-10, hermitian=True)
        self.group, weight = sensor.effects or (used[0].long() * 0, torch.zeros_like(row_sums[0]))
        self.groups, self.effects = int(self.group.max()) + 1, model.typical * weight

    def solve(self, t: Tensor, amplitudes: Tensor, noise: Tensor, steps: int = MOST_STEPS) -> Fit:
        """`amplitudes` is the diagonal of P^1/2, and `noise` (solves,)."""
        # Each solve has its own unit, so that one vast reading overflows none and blinds no other.
        t = torch.where(self.weights > 0, t, 0)
        unit = t.abs().amax(1, keepdim=True).clamp_min(TINY)
        t, variance = t / unit, noise.square().float()[:, None]
        rest = self._unexplained(t)
        size = (rest.norm(dim=1, keepdim=True) / noise[:, None]).clamp_min(TINY)  # objective 1 at 0

        def adjoint(r: Tensor) -> Tensor:
            x = self.operator.adjoint(r.float()).view(-1, *self.model.shape)
            c = (amplitudes * dct(to_luma_chroma(x))).flatten(1)
            return torch.cat([c, self._by_group(r).float()], dim=1) / variance

        def forward(unknowns: Tensor) -> tuple[Tensor, Tensor, Tensor]:
            c, e = unknowns.split([self.operator.n, self.groups], dim=1)
            x = from_luma_chroma(idct(amplitudes * c.reshape(-1, *self.model.shape)))
            effects = self.effects * e[:, self.group]
            return self.operator(x) + effects, x, effects

        diagonal = (amplitudes.square() * self.model.sensitivity).view(1, -1)
        diagonal = torch.cat([diagonal, self._by_group(self.effects[None]).float()], dim=1)
        unknowns = conjugate_gradients(
            lambda v: v + adjoint(self._unexplained(forward(v)[0])),
            (1 / (1 + diagonal / variance)).mul,
            adjoint(rest / size),
            guess=None,
            tolerance=TOLERANCE**0.5,
            steps=steps,
            shared=False,
            objective=1,
            patience=2,  # one step may stall long before the solve has converged
        )
        z, x, effects = forward(unknowns)
        b, scale = self._coefficients(t - z * size), unit * size
        return Fit(
            scale * z + unit * b @ self.basis,
            scale[..., None, None] * x,
            scale * effects,
            (unit * b / self.sizes)[:, :-2],
        )

    def _coefficients(self, r: Tensor) -> Tensor:
        return ((self.weights * r @ self.basis.T)[:, None] @ self.inverse)[:, 0]

    def _unexplained(self, r: Tensor) -> Tensor:
        return torch.addmm(r, self._coefficients(r), self.basis, alpha=-1).mul_(self.weights)

    def _by_group(self, r: Tensor) -> Tensor:
        """E^T r."""
        return r.new_zeros(len(r), self.groups).index_add_(1, self.group, self.effects * r)
