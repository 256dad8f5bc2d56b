"""The picture nearest to a given one that a vector's readings allow."""

import math

import torch
from torch import Tensor

from simdm_exp.methods._linear_systems import Product
from simdm_exp.methods.ours.pnp._intervals import DAMPING
from simdm_exp.methods.ours.pnp.calibration import Calibration
from simdm_exp.methods.ours.pnp.covariance import Effort
from simdm_exp.methods.ours.pnp.model import IGNORED, GaussianProcess, leverage

EFFORT = Effort(tolerance=0.03, most_steps=12)
STALE = 3.0  # the factor by which the noise may move before the preconditioner is made again


class DataStep:
    """v + tau A^T (tau A A^T + D)^-1 (t - A v), with one update of wide intervals' sites."""

    def __init__(self, model: GaussianProcess, calibration: Calibration, index: int) -> None:
        self.model, self.offset_variance = model, calibration.offset_variance
        self.intervals = calibration.intervals.of(index)
        self.sites = calibration.fits[index].sites
        self.coarse = calibration.fits[index].coarse
        self.alone = len(calibration.fits) == 1
        self.mean_column = model.mean_column
        self.shift = model.row_sums.new_zeros(())  # of all readings, as the last step found it
        self._solved: Tensor | None = None
        self._made: tuple[Tensor, Product] | None = None

    def predict(self, x: Tensor) -> Tensor:
        return self.model.operator(x[None])[0].double() + self.shift

    def __call__(self, v: Tensor, tau: float, ignored: Tensor | None = None) -> Tensor:
        """For a belief N(v, tau) about each pixel, and without the `ignored` readings."""
        gram, (t, variance) = self.model.gram, self.sites
        noise = variance / tau + gram.least_tractable_noise
        noise = noise if ignored is None else noise + IGNORED * gram.diagonal * ignored
        offset_column = torch.full_like(t, math.sqrt(self.offset_variance / tau))
        columns = torch.stack([self.mean_column, offset_column])
        probes = noise.sqrt() * self.model.signs[: int(self.coarse)]
        rhs = torch.cat([t - self.model.operator(v[None]), probes])
        inverse = self._inverse(noise, columns)
        self._solved = gram.solve(rhs, noise, columns, EFFORT, self._solved, inverse)
        w, echoes = self._solved[0], self._solved[1:]
        if self.coarse:
            cavity = leverage(probes, echoes, noise, gram.diagonal, self.mean_column).cavity
            sites, _ = self.intervals.sites(t - w * (noise + cavity), tau * cavity)
            self.sites = self.sites.towards(sites, t.new_tensor(DAMPING))
        self.shift = self.offset_variance / tau * w.sum()
        return v + self.model.back_projected(w[None])[0]

    def _inverse(self, noise: Tensor, columns: Tensor) -> Product:
        """Kept from step to step while it is still exact, or still a good preconditioner."""
        gram = self.model.gram
        if gram.is_exact:
            fresh = self._made is not None and torch.equal(noise, self._made[0])
        else:
            fresh = self._made is not None and bool(
                ((noise + gram.diagonal) / (self._made[0] + gram.diagonal)).log().abs().max()
                < math.log(STALE)
            )
        made = self._made if self._made and fresh else (noise, gram.inverse(noise, columns))
        self._made = made if self.alone else None  # one for each of many vectors would fill memory
        return made[1]
