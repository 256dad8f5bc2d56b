"""A frame of counts that shows the picture directly, by local scoring with the denoiser.

On the counter's stabilised scale u, the working response t = u + score / information is the
picture plus white noise of a known level, which is what a denoiser takes (Hastie and Tibshirani,
1986). Unlike a transform of the counts themselves, it stays unbiased however few they are. Its
fixed point is that of plug-and-play ADMM on the exact likelihood, and a few rounds reach it.
"""

import numpy as np
import torch

from simdm_exp.methods.ours.photons.counter import Counts
from simdm_exp.methods.ours.photons.network import Network
from simdm_exp.methods.ours.photons.pilot import Pilot
from simdm_exp.methods.ours.pnp.tone import FILL, Normalisation

MIRRORS = ((), (-1,), (-2,), (-2, -1))  # the network's own errors differ on each, and partly cancel
PILOT_REACH, REACH = 3.0, 4.5  # deviations by which a pixel may differ from its own reading
LEAST_EVENTS = 0.3  # expected in the pilot's area; a rate is never taken to give fewer
# At scales finer than the pilot's, the network makes edges of noise, and detail of lone photons.
# So it works on a grid whose pixels are a share of that width, or wide enough for a few photons.
CELL_PER_WIDTH, PHOTONS_PER_CELL = 0.7, 1.5


class LocalScoring:
    def __init__(self, counts: Counts, pilot: Pilot, network: Network) -> None:
        self.counts, self.pilot, self.network = counts, pilot, network
        counter, present = counts.counter, counts.present
        self.dark = float(np.median(counts.dark[present]))
        self.exposures = float(np.median((counts.exposures * counts.gain)[present]))
        pooled = self.exposures * pilot.area
        self.low, self.high = LEAST_EVENTS / pooled, counter.highest(pooled / LEAST_EVENTS)
        photons = self.exposures * float(counts.mean[present].mean())
        widest = (PHOTONS_PER_CELL / max(photons, 1e-9)) ** 0.5
        self.coarseness = max(1.0, min(widest, CELL_PER_WIDTH * pilot.width))
        self.start = self._near_readings(self._stabilised(pilot.light), PILOT_REACH)
        darkest, brightest = float(self.start.min()), float(self.start.max())
        scale = max((brightest - darkest) / (2 * FILL), pooled**-0.5)
        self.tone = Normalisation((darkest + brightest) / 2, scale)

    def light(self, rounds: int, strength: float = 1.0) -> np.ndarray:
        """The mean of all rounds but the first, which only improves on the pilot."""
        u, random = self.start, np.random.default_rng(self.network.problem.seeds[0])
        for index in range(rounds):
            t, s = self._response(u, random)
            clean = self._denoised(t, s * strength**0.5, MIRRORS[index % len(MIRRORS)])
            clean = self._near_readings(clean, REACH * max(strength, 1) ** 0.5)
            u = u + (clean - u) / max(index, 1)
        light = self._light(u).clip(0)  # a mean on the scale u is dimmer than the mean light
        return light * self.counts.likeliest_factor(light, self.low, self.high)

    def posterior_variance(self, light: np.ndarray) -> np.ndarray:
        """Each pixel's posterior variance, by Tweedie's s^2 dD/dt along one random probe."""
        random = np.random.default_rng([self.network.problem.seeds[0], 1])
        t, s = self._response(self._stabilised(light), random)
        probe = random.choice([-0.1 * s, 0.1 * s], t.shape)
        slope = (self._denoised(t + probe, s) - self._denoised(t, s)) / probe
        return s**2 * slope / self._information(light)

    def _response(self, u: np.ndarray, random: np.random.Generator) -> tuple[np.ndarray, float]:
        """t and its noise level. A reading that says less than most is topped up with noise."""
        light = self._light(u)
        target, weight = self.counts.linearised(light, self.low, self.high)
        information = self._information(light)
        weight = weight / information
        share = np.minimum(weight / self.exposures, 1)
        lacking = (1 / self.exposures - share**2 / np.maximum(weight, 1e-30)).clip(0)
        t = self._stabilised(light) + share * (target - light) * information**0.5
        return t + lacking**0.5 * random.standard_normal(t.shape), self.exposures**-0.5

    def _denoised(self, t: np.ndarray, s: float, mirror: tuple[int, ...] = ()) -> np.ndarray:
        x = torch.from_numpy(t[None]).float().to(self.network.problem.device).flip(mirror)
        return self.network(x, s, self.tone, self.coarseness).flip(mirror)[0].cpu().double().numpy()

    def _near_readings(self, u: np.ndarray, deviations: float) -> np.ndarray:
        """u, clipped to each pixel's own confidence interval, so that no prior removes a star."""
        counts, counter = self.counts, self.counts.counter
        exposures = np.maximum(counts.exposures, 1e-9)

        def bound(side: int) -> np.ndarray:
            # Half a photon allows for the counts being whole.
            own = counter.stabilised(counter.rate(counts.mean + side * 0.5 / exposures))
            rate = counter.unstabilised(own + side * deviations / exposures**0.5)
            return self._stabilised(counts.light(rate))

        return np.where(counts.present, u.clip(bound(-1), bound(1)), u)

    def _stabilised(self, light: np.ndarray) -> np.ndarray:
        return self.counts.counter.stabilised((light + self.dark).clip(0, self.high))

    def _light(self, u: np.ndarray) -> np.ndarray:
        return self.counts.counter.unstabilised(u).clip(self.low, self.high) - self.dark

    def _information(self, light: np.ndarray) -> np.ndarray:
        return self.counts.counter.information((light + self.dark).clip(self.low, self.high))
