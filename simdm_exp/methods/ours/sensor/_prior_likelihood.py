"""The diffusion prior's likelihood of the readings of orthogonal patterns."""

import math
from typing import NamedTuple, Self

import torch
from torch import Tensor

from simdm_exp.methods.ours.pnp.model import GaussianProcess
from simdm_exp.priors.base import Denoiser
from simdm_exp.randomness import Noise

CONTRAST = 0.3  # the deviation that a picture is scaled to, in pixels that span 2
LEVELS, LOWEST_LEVEL = 10, 0.01  # of the added noise; the highest equals the picture's norm
NOISE_SHARES = (0.011, 0.03, 0.08, 0.22, 0.6)  # of the contrast, evenly spaced in the logarithm
UNEVEN = 2.0  # the rows' mean power over their median: 1.1 for random rows, over 3 for a transform
ORTHOGONAL = 1e-3  # what other rows may add to an entry of A A^T, over a typical row's energy


class Patterns(NamedTuple):
    """Q = diag(`weights`) A, whose rows are orthonormal or zero.

    If `centred`, A acts on pictures less each colour's mean. That makes 0/1 patterns orthogonal.
    """

    model: GaussianProcess
    weights: Tensor  # (m,)
    centred: bool

    @classmethod
    def of(cls, model: GaussianProcess) -> Self | None:
        """None unless the rows are orthogonal, and sort a picture by scale as a transform's do.

        A mask's readings show the scene's tones. Random rows all see the same coarse detail, so
        their readings predict each other, and held-out ones judge the link better.
        """
        if model.may_read_darkness:
            return None
        signs = model.signs[:2].float()
        for centred in (True, False):
            raw = cls(model, torch.ones_like(signs[0]), centred)
            first, second = raw.forward(raw.adjoint(signs)) * signs
            rounding = ORTHOGONAL * first.abs().median()
            if rounding > 0 and (first - second).abs().max() <= rounding:
                power = (model.covariance.diagonal / model.gram.diagonal)[first > rounding]
                weights = torch.where(first > rounding, first.rsqrt(), 0)
                return (
                    cls(model, weights, centred) if power.mean() > UNEVEN * power.median() else None
                )
        return None

    def forward(self, x: Tensor) -> Tensor:
        return self.weights * self.model.operator(self._detail(x))

    def adjoint(self, z: Tensor) -> Tensor:
        x = self.model.operator.adjoint(self.weights * z)
        return self._detail(x.view(-1, *self.model.shape))

    def _detail(self, x: Tensor) -> Tensor:
        return x - x.mean((2, 3), keepdim=True) if self.centred else x


def log_density(patterns: Patterns, denoiser: Denoiser, z: Tensor, noise: Tensor) -> Tensor:
    """(count,) ln p(z) up to a constant, for (count, m) z = Q x + N(0, noise^2).

    By the I-MMSE identity, with v = z + s e for a standard normal e and l^2 = s^2 + noise^2,

        -ln p(z) = integral of |E[z | v] - z|^2 / s^2 d(ln s),
        E[z | v] = v + (s / l)^2 (Q D(Q^T v + rest, l) - v).

    `rest` is what Q does not see: the last level's denoised picture, with noise of level l. The
    levels follow one path of stochastic localisation, so that picture knows no more of z than v
    does. Every z sees the same draws.
    """
    shape, seeing = patterns.model.shape, patterns.weights > 0
    ends = math.log10(CONTRAST * math.prod(shape) ** 0.5), math.log10(LOWEST_LEVEL)
    levels = torch.logspace(*ends, LEVELS, device="cpu").tolist()
    random, x = Noise([0], z.device), z.new_zeros(len(z), *shape)
    draw, previous, total = torch.zeros_like(x[:1]), math.inf, torch.zeros_like(noise)
    for s in levels:
        draw = s / previous * draw + (1 - (s / previous) ** 2) ** 0.5 * random.normal(*shape)
        level, previous = (s**2 + noise.square()).sqrt(), s
        v, x = z + s * patterns.forward(draw), x + level.view(-1, 1, 1, 1) * draw
        x = x + patterns.adjoint(v - patterns.forward(x))
        x = denoiser(x + denoiser.offset, level) - denoiser.offset
        expected = v.lerp(patterns.forward(x), (s / level).square()[:, None])
        total += ((expected - z) * seeing).square().sum(1) / s**2
    return -total.double() * math.log(levels[0] / levels[1])


class PriorLikelihood:
    """ln p(y | g) = ln p(g(y)) + sum of ln g'(y), for one vector y and any inverse link g.

    The gain and the offset of g, and the picture's mean, do not count: the last two are regressed
    out of g(y), and the rest is scaled to one norm. Only the `used` readings are scored.
    """

    def __init__(self, patterns: Patterns, denoiser: Denoiser, used: Tensor) -> None:
        self.patterns, self.denoiser = patterns._replace(weights=patterns.weights * used), denoiser
        model, weights = patterns.model, self.patterns.weights.double()
        channels, height, width = model.shape
        fields = torch.eye(channels, device=used.device).repeat_interleave(height * width, 1)
        means = model.operator(fields).double() * weights / (height * width) ** 0.5
        self._free = torch.cat([means, (weights / weights.norm().clamp_min(1e-30))[None]])
        # Weighted, or the few large readings would set the offset.
        spread = model.covariance.diagonal.sqrt() * weights
        precision = torch.where(weights > 0, 1 / spread.clamp_min(spread.median()), 0)
        self._regression = precision[:, None] * torch.linalg.pinv(self._free * precision, rtol=1e-4)
        leverage = (self._regression * self._free.T).sum(1)
        self.counts = (weights > 0).double() - leverage  # what each reading counts for

    def __call__(self, t: Tensor, slopes: Tensor, noise: Tensor) -> Tensor:
        """(count,) for (count, m) values of g and g', and noise as a share of the contrast."""
        z, shape = t * self.patterns.weights, self.patterns.model.shape
        z = z - z @ self._regression @ self._free
        gain = CONTRAST * math.prod(shape) ** 0.5 / z.norm(dim=1, keepdim=True)
        at_once = self.denoiser.batch_size(shape)
        scaled, noise = (gain * z).nan_to_num().float(), (CONTRAST * noise).float()
        parts = zip(scaled.split(at_once), noise.split(at_once), strict=True)
        density = torch.cat([log_density(self.patterns, self.denoiser, *part) for part in parts])
        total = density + (gain * slopes).log() @ self.counts
        return total.nan_to_num(-math.inf, -math.inf, -math.inf)

    def likeliest_noise(self, t: Tensor) -> float:
        """For (m,) values of g. It is the top of a parabola through the best three of a grid."""
        shares = t.new_tensor(NOISE_SHARES)
        t = t.expand(len(shares), -1)
        scores = self(t, torch.ones_like(t), shares)
        if (best := int(scores.argmax())) in (0, len(shares) - 1):
            return NOISE_SHARES[best]
        below, top, above = scores[best - 1 : best + 2]
        shift = float(((above - below) / (2 * (2 * top - below - above))).nan_to_num())
        return float(shares[best] * (shares[1] / shares[0]) ** shift)
