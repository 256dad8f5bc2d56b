"""The diffusion prior's likelihood of the readings of a transform, such as Hadamard's."""

import math

import torch
from torch import Tensor

from simdm_exp.methods.ours.pnp.covariance import Effort
from simdm_exp.methods.ours.pnp.model import IGNORED, GaussianProcess
from simdm_exp.priors.base import Denoiser
from simdm_exp.randomness import Noise

CONTRAST = 0.3  # the deviation that a picture is scaled to, in pixels that span 2
LEVELS, LOWEST_LEVEL = 10, 0.01  # of the added noise; the highest equals the picture's norm
NOISE_SHARES = (0.011, 0.03, 0.08, 0.22, 0.6)  # of the contrast, evenly spaced in the logarithm
UNEVEN = 2.0  # the rows' mean power over their median: 1.1 for random rows, over 3 for a transform
OVERLAP = 0.5  # the norm of a row of A A^T off its diagonal, over the entry on it
EFFORT = Effort(tolerance=0.003, most_steps=30)


def is_transform(model: GaussianProcess) -> bool:
    """Whether the rows are nearly orthogonal, and sort a picture by scale.

    A mask's readings show the scene's tones. Random rows all see the same coarse detail, so
    their readings predict each other, and held-out ones judge the link better.
    """
    if model.may_read_darkness:
        return False
    raw = model.operator.adjoint(signs := model.signs.float()).view(-1, *model.shape)
    for x in (raw - raw.mean((2, 3), keepdim=True), raw):  # 0/1 patterns overlap in their mean
        overlap, energy = torch.std_mean(model.operator(x) * signs, 0)
        rounding = 1e-3 * energy.median()
        if rounding > 0 and (overlap < OVERLAP * energy + rounding).all():
            power = (model.covariance.diagonal / model.gram.diagonal)[energy > rounding]
            return bool(power.mean() > UNEVEN * power.median())
    return False


class PriorLikelihood:
    """ln p(y | g) = ln p(g(y)) + sum of ln g'(y), for one vector y and any inverse link g.

    The gain and the offset of g, and the picture's mean, do not count: the last two are regressed
    out of g(y), and the rest is scaled to one norm. Only the `used` readings are scored.
    """

    def __init__(self, model: GaussianProcess, denoiser: Denoiser, used: Tensor) -> None:
        self.model, self.denoiser, self._mean = model, denoiser, model.mean_column[None]
        self._unused = IGNORED * (energy := model.gram.diagonal + model.mean_column**2) * ~used
        self._inverse = model.gram.inverse(self._unused, self._mean)
        channels, height, width = model.shape
        fields = torch.eye(channels, device=used.device).repeat_interleave(height * width, 1)
        means = model.operator(fields).double() / (height * width) ** 0.5
        self._free = torch.cat([means, torch.ones_like(self._mean) / energy.rsqrt().norm()])
        # Weighted, or the few large readings would set the offset.
        power = model.covariance.diagonal / energy
        precision = used * (energy * power.clamp_min(power.median())).rsqrt()
        self._regression = precision[:, None] * torch.linalg.pinv(self._free * precision, rtol=1e-4)
        leverage = (self._regression * self._free.T).sum(1)
        self.counts = used.double() - leverage  # what each reading counts for

    def __call__(self, t: Tensor, slopes: Tensor, noise: Tensor) -> Tensor:
        """(count,) for (count, m) values of g and g', and noise as a share of the contrast."""
        seen = self.least_norm((t - t @ self._regression @ self._free).nan_to_num())
        gain = CONTRAST / seen.square().mean((1, 2, 3), keepdim=True).sqrt()
        at_once = self.denoiser.batch_size(self.model.shape)
        parts = (v.split(at_once) for v in ((gain * seen).nan_to_num(), (CONTRAST * noise).float()))
        density = torch.cat([*map(self.log_density, *parts)])
        total = density + (gain.view(-1, 1) * slopes).log() @ self.counts
        return total.nan_to_num(-math.inf, -math.inf, -math.inf)

    def least_norm(self, t: Tensor) -> Tensor:
        """A^+ t: the least pictures that give the used ones of (count, m) readings."""
        w = self.model.gram.solve(t.double(), self._unused, self._mean, EFFORT, None, self._inverse)
        return self.model.back_projected(w)

    def log_density(self, z: Tensor, noise: Tensor) -> Tensor:
        """(count,) ln p(z) up to a constant, for z = P (x + N(0, noise^2)) with P = A^+ A.

        By the I-MMSE identity, with v = z + s P e for a standard normal e and l^2 = s^2 + noise^2,

            -ln p(z) = integral of |E[z | v] - z|^2 / s^2 d(ln s),
            E[z | v] = v + (s / l)^2 (P D(v + rest, l) - v).

        `rest` is what A does not see: the last level's denoised picture, with noise of level l. The
        levels follow one path of stochastic localisation, so that picture knows no more of z than
        v does. Every z sees the same draws.
        """
        shape, denoiser = self.model.shape, self.denoiser
        ends = math.log10(CONTRAST * math.prod(shape) ** 0.5), math.log10(LOWEST_LEVEL)
        levels = torch.logspace(*ends, LEVELS, device="cpu").tolist()
        random, rest = Noise([0], z.device), torch.zeros_like(z)
        e, previous, total = torch.zeros_like(z[:1]), math.inf, torch.zeros_like(noise)
        for s in levels:
            e = s / previous * e + (1 - (s / previous) ** 2) ** 0.5 * random.normal(*shape)
            level, previous = (s**2 + noise.square()).sqrt().view(-1, 1, 1, 1), s
            seen = self.least_norm(self.model.operator(e))
            x = (v := z + s * seen) + rest + level * (e - seen)
            clean = denoiser(x + denoiser.offset, level.flatten()) - denoiser.offset
            change = self.least_norm(self.model.operator(clean - x))
            rest = clean - v - change
            total += (seen + s / level**2 * change).square().sum((1, 2, 3))
        return -total.double() * math.log(levels[0] / levels[1])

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
