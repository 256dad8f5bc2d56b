"""One vector of readings under the Gaussian model of pictures."""

import torch
from torch import Tensor

from simdm_exp.methods.ours.pnp.cells import DAMPING, Cells, Sites
from simdm_exp.methods.ours.pnp.covariance import Effort
from simdm_exp.methods.ours.pnp.model import IGNORED, MEAN_SPREAD, ReadingModel, leverage

PROBES = 2
LEAST_ENERGY = 1e-4
# The limit on the steps is a regulariser too. Conjugate gradients reach the weakly seen directions
# last, and those are where the errors of a real A are amplified.
EFFORT = Effort(tolerance=0.03, most_steps=20)


class WienerFit:
    """The LMMSE estimate of z = A x, by expectation propagation: rounds of `weigh`, then `settle`.

    With sites t = z + N(0, D) and K = energy A P A^T, the weights are w = (K + D)^-1 (t - A mean),
    the picture is energy P A^T w + mean, and each reading's cavity is N(p, c), with
    p = t - w (D + c). t, w, p and c are (m,). Between the two calls, a caller may move t along any
    of the (count, m) `directions` that it named.
    """

    def __init__(self, model: ReadingModel, offset: float) -> None:
        self.model, self.offset = model, offset
        self.p, self.c = offset * model.flat, model.natural.diagonal + (0.3 * model.flat) ** 2
        self.sites = Sites(self.p, torch.full_like(self.p, torch.inf))
        self.energy = 1.0  # of this picture, over the model's
        self._solved: Tensor | None = None

    def weigh(self, cells: Cells, directions: Tensor) -> None:
        """Set `form`: r^T (K + D)^-1 r as a quadratic form in (the moves, 1), at the best mean."""
        model = self.model
        sites, self.widening = cells.sites(self.p, self.c)
        self.coarse = bool((self.widening != 1).any())  # whether another round could help
        if self._solved is not None:
            sites = self.sites.towards(sites, torch.where(self.widening == 1, 1, DAMPING))
        self.sites = sites
        rest = sites.t - self.offset * model.flat
        basis = torch.cat([directions, rest[None], model.flat[None]])
        noise, self._weighed_energy = sites.variance / self.energy, self.energy
        probes = noise.sqrt() * model.signs[: model.probes(PROBES)]
        # What the mean explains can outweigh the rest a millionfold, and cancels in `form`. So it
        # is kept out of the solver, whose errors would not cancel.
        weighted = model.flat / (model.natural.diagonal + noise)
        along = basis @ weighted / (model.flat @ weighted + MEAN_SPREAD**-2)
        along[-1] = 0
        rhs = torch.cat([basis - along.outer(model.flat), probes])
        self._solved = model.natural.solve_for_form(rhs, noise, EFFORT, self._solved)
        solved, echoes = self._solved.split([len(basis), len(probes)])
        solved = (solved + along.outer(solved[-1])) / self.energy
        mean_column = MEAN_SPREAD / self.energy**0.5 * model.flat
        self.leverage = leverage(probes, echoes, noise, model.natural.diagonal, mean_column)
        self.c = self.energy * self.leverage.cavity
        self.spread = (sites.variance + self.c).sqrt()  # of t_i given the others
        form = basis @ solved.T
        self.mean_precision = form[-1, -1] + MEAN_SPREAD**-2
        self.means = form[-1, :-1] / self.mean_precision
        self.form = form[:-1, :-1] - self.means[:, None] * form[-1, :-1]
        self.basis, self.weights = basis[:-1], solved[:-1] - self.means[:, None] * solved[-1]

    def settle(self, moves: Tensor) -> None:
        """`moves` ends in 1, as for `form`."""
        self.sites = Sites(moves @ self.basis + self.offset * self.model.flat, self.sites.variance)
        self.mean = moves @ self.means
        self.w, self.misfit = moves @ self.weights, moves @ self.form @ moves
        self.p = self.sites.t - self.w * (self.sites.variance + self.c)
        # The part of the misfit that the picture bears, and what that should be.
        self.signal = max(float(self.misfit - self.w.square() @ self.sites.variance), 0.0)
        self.freedom = max(len(self.w) - float(self.leverage.trace), 1e-3)

    def likely_energy(self) -> float:
        """MacKay's update, lengthened since it is slow."""
        return self.energy * ((self.signal + 1) / (self.freedom + 1)) ** 1.5

    def pictures(self, moves: Tensor) -> Tensor:
        """The Wiener estimates, less the offset, for each row of `moves`."""
        means = (moves @ self.means).float().view(-1, 1, 1, 1)
        return self.model.natural.pictures(self._weighed_energy * moves @ self.weights) + means

    def solve(self, rhs: Tensor, ignored: Tensor | None = None) -> Tensor:
        """(K + D / energy)^-1 rhs at the present pseudo-readings, with the mean left free."""
        natural, noise = self.model.natural, self.sites.variance / self.energy
        noise = noise if ignored is None else noise + IGNORED * natural.diagonal * ignored
        column = MEAN_SPREAD / self.energy**0.5 * self.model.flat[None]
        return natural.solve(rhs, noise, column, EFFORT)

    def picture_without(self, ignored: Tensor) -> Tensor:
        """The Wiener estimate from the other readings."""
        w = self.solve((self.sites.t - self.offset * self.model.flat)[None], ignored)
        mean = self.offset + MEAN_SPREAD**2 / self.energy * float(w[0] @ self.model.flat)
        return self.model.natural.pictures(w)[0] + mean
