"""The likelihood for a method that is told a link which is not even."""

from typing import NamedTuple, Self

from torch import Tensor

from simdm_exp.methods.ours._curve_integral import curve_message, message_of, preimage, table_points
from simdm_exp.methods.ours.rank_likelihood import Message
from simdm_exp.methods.truncated_normal import truncated_normal
from simdm_exp.sensing.even_links import SMALLEST_SIGMA
from simdm_exp.sensing.links import Link, Quantizer

NODES, TABLE_POINTS = 48, 2**13


class LinkLikelihood(NamedTuple):
    """Noise that is not Gaussian is taken for Gaussian, with each reading's own variance."""

    link: Link
    y: Tensor  # (batch, m), like the rest
    deviation: Tensor  # of the noise: in y, or ahead of a quantiser in z
    low: Tensor  # the z that can give y lie between these two
    high: Tensor

    @classmethod
    def of(cls, link: Link, y: Tensor) -> Self:
        y = y.double()
        deviation = link.noise_variance(y).sqrt()
        if isinstance(link, Quantizer):
            return cls(link, y, deviation, *link.cell(y))
        deviation = deviation.clamp_min(SMALLEST_SIGMA)
        table = link(table_points(TABLE_POINTS, y)[None])[0]
        return cls(link, y, deviation, *preimage(table, y, deviation))

    def select(self, images: Tensor) -> Self:
        return type(self)(self.link, *(field[images] for field in self[1:]))

    def updated(self, images: Tensor, part: Self) -> Self:
        return self

    def fit(self, p: Tensor, tau_p: Tensor, steps: int) -> Self:
        return self

    def message(self, p: Tensor, tau_p: Tensor) -> Message:
        """Behind a quantiser, L = flip + (1 - 2 flip) P(low < z + noise < high)."""
        if not isinstance(self.link, Quantizer):
            bounds = self.low, self.high
            return curve_message(self._curve, self.y, self.deviation, bounds, (p, tau_p), NODES)
        w, flip = (tau_p[:, None] + self.deviation.square()).sqrt(), getattr(self.link, "flip", 0)
        inside = truncated_normal((self.low - p) / w, (self.high - p) / w)
        mass = (1 - 2 * flip) * inside.log_mass.exp()
        return message_of(flip + mass, mass * inside.mean / w, mass * inside.excess / w.square())

    def _curve(self, z: Tensor) -> Tensor:
        return self.link(z.flatten(0, 1)).view_as(z)  # a link takes (batch, m)
