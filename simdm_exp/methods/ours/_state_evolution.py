"""State evolution: the error of message passing, predicted without drawing A.

Let e be the squared error of the estimated direction u = x / ||x||. From e = 1, each round gives

    s^2 = 1 / (m I(e))                       the noise in what the denoiser is handed
    e = E ||D(u + s noise, s) - u||^2        with D acting at the image's own norm

I(e) = E[(d ln P(y | p) / dp)^2] is the Fisher information of one reading, for p ~ N(0, 1 - e) and
z ~ N(p, e) (Rangan, 2011; Berthier, Montanari and Nguyen, 2020). The first line knows only the
link and the second only the prior, so one curve of each serves every m.
"""

import numpy as np
import scipy
import torch
from torch import Tensor

from simdm_exp.methods.ours._link_likelihood import LinkLikelihood
from simdm_exp.randomness import Noise
from simdm_exp.sensing.links import Link

ERRORS = np.geomspace(1e-6, 1, 19)  # at which I(e) is tabulated
READINGS = 2**14
ROUNDS = 50


def fisher_information(link: Link, errors: np.ndarray = ERRORS) -> np.ndarray:
    """I(e) for each e, from simulated readings. All e share their random numbers."""
    e, cpu = torch.from_numpy(errors), torch.device("cpu")
    noise = Noise([0] * len(e), cpu)
    # Evenly spaced quantiles, since a cubic link has its information in the rare large z.
    z: Tensor = torch.special.ndtri((torch.arange(READINGS).double() + 0.5) / READINGS)
    p = (1 - e[:, None]) * z + (e * (1 - e)).sqrt()[:, None] * noise.normal(READINGS)
    y = link.observe(z.expand_as(p), noise)
    return LinkLikelihood.of(link, y).message(p, e).s_hat.square().mean(1).numpy()


def final_level(
    information: np.ndarray, levels: np.ndarray, errors: np.ndarray, m: np.ndarray
) -> np.ndarray:
    """The s at which the rounds come to rest, for each m.

    `information` is I at `ERRORS`, and `errors` is one image's e at the rising `levels` of s.
    """
    information = np.log(information.clip(1e-12))
    denoised = scipy.interpolate.make_interp_spline(np.log(levels), np.log(errors), k=1)
    log_error = np.zeros(len(m))
    for _ in range(ROUNDS):
        log_level = -(np.log(m) + np.interp(log_error, np.log(ERRORS), information)) / 2
        log_error = denoised(log_level).clip(max=0)
    return np.exp(log_level)
