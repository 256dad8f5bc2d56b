"""One vector of readings under the Gaussian model of pictures."""

import torch
from torch import Tensor

from simdm_exp.methods.ours.pnp._intervals import DAMPING, Intervals, Sites
from simdm_exp.methods.ours.pnp.covariance import Effort
from simdm_exp.methods.ours.pnp.model import IGNORED, MEAN_SPREAD, GaussianProcess, leverage

PROBES = 2
LEAST_ENERGY = 1e-4
# The limit on the steps is a regulariser too. Conjugate gradients reach the weakly seen directions
# last, and those are where the errors of a real A are amplified.
EFFORT = Effort(tolerance=0.03, most_steps=20)


class WienerFit:
    """The LMMSE estimate of z = A x, by expectation propagation.

    With sites t = z + N(0, D) and K = energy A P A^T, the weights are w = (K + D)^-1 (t - A mean),
    and the picture is energy P A^T w + mean. Each reading's cavity has the variance c and the mean
    t - w (D + c). All are (m,). A round is `update_sites` and then `update_cavities`, between which
    a caller may move t along any of the (count, m) `directions` that it named.
    """

    def __init__(self, model: GaussianProcess, offset: float) -> None:
        self.model, self.offset = model, offset
        self.cavity_mean = offset * model.row_sums
        self.cavity_variance = model.covariance.diagonal + (0.3 * model.row_sums) ** 2
        self.sites = Sites(self.cavity_mean, torch.full_like(self.cavity_mean, torch.inf))
        self.energy = 1.0  # of this picture, over the model's
        self._solved: Tensor | None = None

    def update_sites(self, intervals: Intervals, directions: Tensor) -> None:
        """Update the sites, and tabulate r^T (K + D)^-1 r in (updates, 1) at the best mean."""
        model = self.model
        sites, self.widening = intervals.sites(self.cavity_mean, self.cavity_variance)
        self.coarse = bool((self.widening != 1).any())  # whether another round could help
        if self._solved is not None:
            sites = self.sites.towards(sites, torch.where(self.widening == 1, 1, DAMPING))
        self.sites = sites
        rest = sites.t - self.offset * model.row_sums
        basis = torch.cat([directions, rest[None], model.row_sums[None]])
        noise, self._fitted_energy = sites.variance / self.energy, self.energy
        probes = noise.sqrt() * model.signs[: model.probes(PROBES)]
        # What the mean explains can outweigh the rest a millionfold, and then cancels. So it
        # is kept out of the solver, whose errors would not cancel.
        weighted = model.row_sums / (model.covariance.diagonal + noise)
        along = basis @ weighted / (model.row_sums @ weighted + MEAN_SPREAD**-2)
        along[-1] = 0
        rhs = torch.cat([basis - along.outer(model.row_sums), probes])
        self._solved = model.covariance.solve_for_form(rhs, noise, EFFORT, self._solved)
        solved, echoes = self._solved.split([len(basis), len(probes)])
        solved = (solved + along.outer(solved[-1])) / self.energy
        mean_column = MEAN_SPREAD / self.energy**0.5 * model.row_sums
        self.leverage = leverage(probes, echoes, noise, model.covariance.diagonal, mean_column)
        self.cavity_variance = self.energy * self.leverage.cavity
        self.spread = (sites.variance + self.cavity_variance).sqrt()  # of t_i given the others
        gram = basis @ solved.T
        self.mean_precision = gram[-1, -1] + MEAN_SPREAD**-2
        self.means = gram[-1, :-1] / self.mean_precision
        self.quadratic_form = gram[:-1, :-1] - self.means[:, None] * gram[-1, :-1]
        self.basis, self.weights = basis[:-1], solved[:-1] - self.means[:, None] * solved[-1]

    def update_cavities(self, updates: Tensor) -> None:
        """`updates` ends in 1, as for `quadratic_form`."""
        self.sites = self.sites._replace(t=updates @ self.basis + self.offset * self.model.row_sums)
        self.mean = updates @ self.means
        self.w, self.misfit = updates @ self.weights, updates @ self.quadratic_form @ updates
        self.cavity_mean = self.sites.t - self.w * (self.sites.variance + self.cavity_variance)
        # The part of the misfit that the picture bears, and what that should be.
        self.signal = max(float(self.misfit - self.w.square() @ self.sites.variance), 0.0)
        self.freedom = max(len(self.w) - float(self.leverage.trace), 1e-3)

    def likely_energy(self) -> float:
        """MacKay's update, lengthened since it is slow."""
        return self.energy * ((self.signal + 1) / (self.freedom + 1)) ** 1.5

    def pictures(self, updates: Tensor) -> Tensor:
        """The Wiener estimates, less the offset, for each row of `updates`."""
        means = (updates @ self.means).float().view(-1, 1, 1, 1)
        return self.model.covariance.pictures(self._fitted_energy * updates @ self.weights) + means

    def solve(self, rhs: Tensor, ignored: Tensor | None = None) -> Tensor:
        """(K + D / energy)^-1 rhs at the present sites, with the mean left free."""
        covariance, noise = self.model.covariance, self.sites.variance / self.energy
        noise = noise if ignored is None else noise + IGNORED * covariance.diagonal * ignored
        column = MEAN_SPREAD / self.energy**0.5 * self.model.row_sums[None]
        return covariance.solve(rhs, noise, column, EFFORT)

    def picture_without(self, ignored: Tensor) -> Tensor:
        """The Wiener estimate from the other readings."""
        w = self.solve((self.sites.t - self.offset * self.model.row_sums)[None], ignored)
        mean = self.offset + MEAN_SPREAD**2 / self.energy * float(w[0] @ self.model.row_sums)
        return self.model.covariance.pictures(w)[0] + mean
