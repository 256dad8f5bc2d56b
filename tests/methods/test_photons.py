"""The mathematics of photon counters."""

import numpy as np
import pytest
import scipy.stats
import torch
from hypothesis import given
from hypothesis import strategies as st

from benchmarks import sensors
from simdm_exp.methods.base import Problem
from simdm_exp.methods.ours.photons import network
from simdm_exp.methods.ours.photons.counter import Counter, Counts
from simdm_exp.methods.ours.photons.defects import defects_of
from simdm_exp.methods.ours.photons.signature import scatters_as_photons
from simdm_exp.methods.ours.photons.thinning import thinned
from simdm_exp.methods.ours.pnp.tone import Normalisation
from simdm_exp.sensing.instruments.identity import Identity
from tests.support import CPU

SCENES = sensors.grey_pictures(None, 64, 4)


def counts_of(frames, ceiling=None):
    counter = Counter(ceiling) if ceiling else Counter.beyond(frames.max())
    mean, capped = frames.mean(0)[None], (frames >= counter.ceiling).mean(0)[None]
    ones = np.ones_like(mean)
    return Counts(counter, mean, len(frames) * ones, capped, ones, 0 * ones)


def test_binary_frames_and_plain_counts_have_their_closed_forms():
    rate = np.geomspace(1e-3, 5, 9)
    p, binary, plain = 1 - np.exp(-rate), Counter(1), Counter.beyond(5)
    assert binary.mean(rate) == pytest.approx(p, 1e-4)
    assert binary.rate(p) == pytest.approx(rate, 1e-4)
    assert binary.stabilised(rate) == pytest.approx(2 * np.arcsin(p**0.5), 1e-4)
    assert binary.information(rate) == pytest.approx((1 - p) / p, 1e-4)
    assert plain.stabilised(rate) == pytest.approx(2 * rate**0.5)
    assert plain.score(rate, 3.0, 0.0) == pytest.approx(3 / rate - 1)


@given(st.integers(1, 300), st.floats(0.05, 1.3))
def test_the_score_is_the_slope_of_the_censored_likelihood(ceiling, load):
    rate, k, counter = load * ceiling, np.arange(ceiling + 1), Counter(ceiling)

    def log_chances(rate):
        law = scipy.stats.poisson(rate)
        return np.where(k < ceiling, law.logpmf(k), law.logsf(ceiling - 1))

    chances, step = np.exp(log_chances(rate)), 1e-6 * rate
    slope = (log_chances(rate + step) - log_chances(rate - step)) / (2 * step)
    score, possible = counter.score(rate, k, k == ceiling), chances > 1e-100
    assert score[possible] == pytest.approx(slope[possible], rel=1e-3, abs=1e-5)
    assert counter.information(rate) == pytest.approx(
        chances[possible] @ slope[possible] ** 2, 1e-3
    )
    assert counter.mean(rate) == pytest.approx(chances @ k, 1e-4)


@pytest.mark.parametrize(("count", "ceiling"), [(1, None), (8, 1)])
def test_held_out_photons_are_unbiased_and_independent_of_the_rest(count, ceiling):
    random = np.random.default_rng(0)
    counts = counts_of(random.poisson(0.8, (count, 200, 200)).clip(0, ceiling), ceiling)
    kept, held_out, _ = thinned(counts, counts.present, random)
    expected = counts.counter.mean(0.8)
    assert [kept.mean.mean(), held_out.mean()] == pytest.approx([expected] * 2, 0.04)
    assert abs(sensors.correlation(kept.mean, held_out)) < 0.02


@pytest.mark.parametrize(("count", "white", "ceiling"), [(64, 1, 1), (1, 100, None), (4, 20, 63)])
def test_hot_and_dead_pixels_are_found_and_sound_ones_left(count, white, ceiling):
    random, rate = np.random.default_rng(0), white * (0.3 + 0.7 * SCENES[1])
    frames = random.poisson(rate, (count, 64, 64)).clip(0, ceiling)
    assert not np.any(defects_of(counts_of(frames, ceiling)))
    hot, dead = (random.integers(200, size=(64, 64)) == np.arange(2)[:, None, None]).astype(bool)
    frames[:, hot], frames[:, dead] = ceiling or 10 * white, 0
    found = defects_of(counts_of(frames, ceiling))
    assert (found.hot[0] != hot).sum() + (found.dead[0] != dead).sum() <= 1


def test_stars_and_thin_lines_are_told_from_hot_pixels():
    down, across = np.mgrid[:64, :64]
    rate = 1 + 60.0 * (down == 58)
    for index, place in enumerate(range(8, 56, 8)):
        rate += 100 * np.exp(-((down - place) ** 2 + (across - 20 - index / 6) ** 2) / 0.6)
    hot = (down % 8 == 4) & (down < 50) & (across == 45)
    found = defects_of(counts_of(np.random.default_rng(0).poisson(rate + 100 * hot)[None]))
    assert np.array_equal(found.hot[0], hot)


def test_whole_lines_may_be_dead_or_stuck_but_a_black_border_is_neither():
    frames = np.random.default_rng(0).random((4, 64, 64)) < 0.3 + SCENES[0] / 2
    frames[:, :, 20], frames[:, :, 33], frames[:, :3] = 0, 1, 0
    frames[:, :3, 33] = frames[:, 40, 20] = 1
    hot, dead = defects_of(counts_of(frames, 1))
    assert hot[0, :, 33].all()
    assert np.flatnonzero(dead[0].any(0)).tolist() == [20]
    assert hot.sum() <= 65
    assert dead.sum() == 63


def test_tiles_leave_no_seams(prior, monkeypatch):
    scene = torch.tensor(sensors.grey_pictures(None, 128, 1)[None], dtype=torch.float32)
    noisy = scene + 0.1 * torch.randn_like(scene)
    denoise = network.Network(prior, Problem(Identity(128**2, CPU), scene[0], (1, 128, 128), [0]))
    whole, before = denoise(noisy, 0.1, Normalisation(0.5, 0.5)), prior.evaluations
    monkeypatch.setattr(network, "TILE", 96)
    tiled = denoise(noisy, 0.1, Normalisation(0.5, 0.5))
    assert prior.evaluations - before == 4
    assert (tiled - scene).norm() < 1.02 * (whole - scene).norm()
    assert (tiled - whole).square().mean(2).max() < 0.2 * (whole - scene).square().mean()


@pytest.mark.parametrize(("white", "ceiling"), [(1, None), (5, None), (1.5, 1)])
def test_photon_noise_is_recognised(white, ceiling):
    frames = np.random.default_rng(0).poisson(white * SCENES).clip(0, ceiling).astype(float)
    assert all(scatters_as_photons(frame[None]) for frame in frames)


@pytest.mark.parametrize("link", ["1-bit", "4-bit"])
@pytest.mark.parametrize("side", [32, 64, 128])
def test_a_thresholded_or_quantised_picture_is_not_taken_for_photons(link, side):
    pictures = [
        *sensors.grey_pictures(None, side, 4),
        *(sensors.phantom(side, i) for i in range(4)),
    ]
    for seed, picture in enumerate(pictures):
        y = sensors.read(picture.ravel(), link, seed).y.reshape(1, side, side)
        from_zero = y.clip(0) if link == "1-bit" else y - y.min()
        assert not any(map(scatters_as_photons, (y, from_zero, (255 * picture[None]).round())))
