"""Which of x and -x the prior prefers."""

import math

import torch
from torch import Tensor
from torch.nn.functional import interpolate

from simdm_exp.methods.ours.message_passing import denoise_pair
from simdm_exp.priors.base import Denoiser
from simdm_exp.priors.compact import sign_judge
from simdm_exp.randomness import Noise
from simdm_exp.settings import SMALLEST_SIDE
from simdm_exp.tensors import per_image

POINTS = 3
EVALUATIONS = 2 * POINTS
LEVEL = 0.8  # of noise, at which the two are compared; pixels span 2
CALIBRATION = 0.5  # the estimate is noisy; halved, it predicts how often it is right at 32x32
THUMBNAIL_PIXELS = 32 * 32


def judged_log_odds(
    prior: Denoiser, noisy: Tensor, s: Tensor, labels: Tensor | None, noise: Noise
) -> Tensor:
    """`sign_log_odds`, from a thumbnail where the prior is a shipped one.

    Those see only small patches, so over a large picture their slight biases add up to a false
    certainty. Any other prior may know its pictures better, and is asked about the whole.
    """
    judge = sign_judge(prior.fingerprint, noisy.device)
    if judge is None:
        return sign_log_odds(prior, noisy, s, labels, noise)
    height, width = noisy.shape[2:]
    scale = min(math.sqrt(THUMBNAIL_PIXELS / (height * width)), 1)
    size = [max(round(scale * side), SMALLEST_SIDE) for side in (height, width)]
    averaged = s * math.sqrt(math.prod(size) / (height * width))
    prior.count(EVALUATIONS * len(noisy))
    return sign_log_odds(judge, interpolate(noisy, size, mode="area"), averaged, None, noise)


def sign_log_odds(
    prior: Denoiser, noisy: Tensor, s: Tensor, labels: Tensor | None, noise: Noise
) -> Tensor:
    """(batch,) ln p(x) - ln p(-x) under the prior blurred by noise, from x plus noise of level s.

    The difference is zero at x = 0, and its gradient is (D(x) + D(-x)) / level^2. That is
    integrated along the straight line to x, with the noise topped up to one level throughout.
    """
    level, total = s.clamp_min(LEVEL), torch.zeros_like(s)
    for point in range(POINTS):
        t = (point + 0.5) / POINTS
        extra = per_image((level.square() - (t * s).square()).sqrt(), noisy)
        here = t * noisy + extra * noise.normal(*noisy.shape[1:])
        ahead, behind = denoise_pair(prior, here, -here, level, labels)
        total = total + ((ahead + behind) * noisy).sum((1, 2, 3))
    return CALIBRATION * total / (POINTS * level.square())
