"""One rule finds outliers among frames, among neighbours and among residuals."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from simdm_exp.methods._outliers import hampel, robust_deviation

NOISE = np.random.default_rng(0).standard_normal((21, 40, 40))


def test_the_deviation_is_a_normal_laws_whatever_the_gaps_and_spikes():
    residuals = 3 * NOISE.ravel()
    residuals[::1000], residuals[1::7] = 1e9, np.nan
    assert robust_deviation(residuals) == pytest.approx(3, rel=0.02)


@pytest.mark.parametrize("window", [None, (1, 1, 5), (1, 3, 3)])
@given(gain=st.floats(1e-6, 1e6), offset=st.floats(-100, 100), sign=st.sampled_from([-1, 1]))
def test_a_spike_is_found_in_any_units_and_a_gap_is_none(window, gain, offset, sign):
    values = NOISE[:5, :12, :12].clip(-2, 2)
    values[2, 5, 6], values[1, 3, 3] = 30 * sign, np.nan
    spikes, medians = hampel(gain * (values + offset), window, least=gain)
    assert np.argwhere(spikes).tolist() == [[2, 5, 6]]
    assert abs(np.broadcast_to(medians, values.shape)[2, 5, 6] / gain - offset) <= 2.001


def test_a_noisy_pixel_is_judged_by_its_own_noise():
    frames = NOISE.clip(-2, 2)
    frames[:, 7, 7] *= 50
    assert not hampel(frames, None)[0].any()
