"""What an operator makes of pictures, under the Gaussian model of photographs."""

from functools import cached_property
from typing import NamedTuple, cast
from weakref import WeakKeyDictionary, proxy

import torch
from torch import Tensor

from simdm_exp.methods.ours.pnp.covariance import Covariance
from simdm_exp.priors.compact import natural_energy_shares
from simdm_exp.priors.spectrum import dct, to_luma_chroma
from simdm_exp.randomness import Noise
from simdm_exp.sensing.instruments.combinations import row_numbers
from simdm_exp.sensing.instruments.convolution import Convolution, is_small
from simdm_exp.sensing.operator import Operator
from simdm_exp.settings import Shape

PIXEL_RMS = 0.5
LEAST_NOISE = 0.005  # of a typical reading's deviation
KERNEL_ERROR = 0.015  # for a small blur, whose errors are too smooth to be seen as noise
MEAN_SPREAD = 0.6  # far above photographs', since instruments also look at dark scenes
SAMPLED_ROWS, GOLDEN_RATIO = 16, 1.618034  # steps that no period of the rows can match
PROBED_READINGS = 2**14
IGNORED = 1e10  # a reading's noise, over its own variance, while it is held out


class Leverage(NamedTuple):
    """Of S = D^1/2 (K + D)^-1 D^1/2, whose eigenvalues are the shares of noise in the readings."""

    trace: Tensor
    trace_of_square: Tensor
    cavity: Tensor  # (m,): the variance of each z given the other readings


class GaussianProcess:
    """The prior of z = A x: `covariance` is A C A^T, `gram` is A A^T, and `row_sums` is A 1."""

    def __init__(self, operator: Operator, shape: Shape) -> None:
        self.operator, self.shape = operator, shape
        variance = natural_energy_shares(shape, 0.0, operator.device) * PIXEL_RMS**2 * operator.n
        variance[0, 0, 0] = 0
        modes = variance.flatten().argsort(descending=True)
        self.covariance = Covariance(operator, shape, variance, modes)
        self.gram = Covariance(operator, shape, None, modes)
        self.row_sums = operator(torch.ones(1, *shape, device=operator.device))[0].double()  # A 1
        self.mean_column = self.row_sums / operator.n**0.5  # the mean's part, which `gram` lacks
        self.signs = Noise(range(8), operator.device).normal(operator.m).sign().double()
        self.shuffled = Noise([8], operator.device).normal(operator.m)[0].argsort()

    def probes(self, most: int) -> int:
        """How many random vectors an average over the readings needs."""
        return min(most, -(-PROBED_READINGS // self.operator.m))

    def back_projected(self, w: Tensor) -> Tensor:
        """A^T w for (count, m) solutions in `gram` and `mean_column`."""
        means = (w @ self.mean_column).float() / self.operator.n**0.5
        return self.gram.pictures(w) + means.view(-1, 1, 1, 1)

    @cached_property
    def is_blur(self) -> bool:
        return isinstance(row_numbers(self.operator)[1], Convolution)

    @cached_property
    def is_small_blur(self) -> bool:
        whole = row_numbers(self.operator)[1]
        return isinstance(whole, Convolution) and is_small(whole.psf, whole.sensor)

    @cached_property
    def typical(self) -> float:
        """The deviation of a reading."""
        assert self.covariance.variance is not None
        return float((self.covariance.variance * self.sensitivity).sum() / self.operator.m) ** 0.5

    @cached_property
    def sensitivity(self) -> Tensor:
        """The diagonal of A^T A in the luma-chroma DCT, from random signs."""
        signs = (self.signs - self.signs.mean(1, keepdim=True)).float()
        patterns = self.operator.adjoint(signs).view(-1, *self.shape)
        return dct(to_luma_chroma(patterns)).square().mean(0)

    @cached_property
    def least_noise(self) -> float:
        """The variance below which iterations stall, for pictures in the prior's range.

        Stalled, they take the noise for less still. No real A is known better than this anyway.
        """
        typical = float(self.covariance.diagonal.median())
        share = KERNEL_ERROR if self.is_small_blur else LEAST_NOISE
        return 0.0 if self.covariance.tabulated else share**2 * typical

    @cached_property
    def has_zero_mean_rows(self) -> bool:
        """Whether the typical row is as negative as positive, like those of a transform."""
        return bool((self.row_sums.square() / self.gram.diagonal).median() < 0.75)

    @cached_property
    def may_read_darkness(self) -> bool:
        """Whether rows add up the light of parts so small that some may see none of the scene."""
        return not self.has_zero_mean_rows and self.pixels_per_row < 0.1 * self.operator.n

    @cached_property
    def pixels_per_row(self) -> float:
        """How many values the typical reading mixes: (sum a^2)^2 / sum a^4 over its row."""
        m, device, sizes = self.operator.m, self.operator.device, []
        rows = (torch.arange(SAMPLED_ROWS, device=device) * GOLDEN_RATIO + 0.3) % 1 * m
        for chunk in rows.long().split(self.covariance.chunk):
            picks = torch.zeros(len(chunk), m, device=device).scatter_(1, chunk[:, None], 1.0)
            energy = self.operator.adjoint(picks).double().square()
            sizes.append(energy.sum(1).square() / energy.square().sum(1))
        return float(torch.cat(sizes).nanmedian().nan_to_num(1))


def leverage(
    probes: Tensor, solved: Tensor, noise: Tensor, variance: Tensor, mean_column: Tensor
) -> Leverage:
    """From `probes` = D^1/2 times random signs.

    The cavities are modelled as one share of each row's `variance`, plus what the other readings
    leave open of the picture's mean.
    """
    trace = (probes * solved).sum(1).mean()
    log_share, ratios = trace.new_tensor(-25.0), variance / noise
    steps = torch.arange(1, 8, device=trace.device)[:, None]
    for size in (25 / 8, 25 / 8**2, 25 / 8**3):  # each pass narrows it to an eighth
        implied = (1 + (log_share + size * steps).exp() * ratios).reciprocal().sum(1)
        log_share = log_share + size * (implied > trace).sum()
    cavity = (log_share + size / 2).exp() * variance
    seen = mean_column.square() / (noise + cavity)
    cavity = cavity + mean_column.square() / (1 + (seen.sum() - seen).clamp_min(0))
    return Leverage(trace, (noise * solved.square()).sum(1).mean(), cavity)


_models: WeakKeyDictionary[Operator, GaussianProcess] = WeakKeyDictionary()


def model_of(operator: Operator, shape: Shape) -> GaussianProcess:
    """Kept for as long as the operator lives, so that later batches do not pay for it again."""
    if operator not in _models or _models[operator].shape != shape:
        _models[operator] = GaussianProcess(cast(Operator, proxy(operator)), shape)
    return _models[operator]
