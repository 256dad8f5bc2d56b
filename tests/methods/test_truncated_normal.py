import math

import pytest
import torch
from scipy.stats import norm, truncnorm

from simdm_exp.methods.truncated_normal import truncated_normal


@pytest.mark.parametrize(
    ("a", "b"), [(-1, 2), (0.3, 0.301), (-math.inf, 0.5), (3, math.inf), (12, 13), (-30, -29)]
)
def test_it_has_scipys_mass_and_moments(a, b):
    found = truncated_normal(*torch.tensor([a, b], dtype=torch.float64))
    law, inside = truncnorm(a, b), min(max(0, a), b)
    log_mass = norm.logpdf(inside) - law.logpdf(inside)
    expected = (log_mass, law.mean(), law.var() + law.mean() ** 2 - 1)
    assert list(map(float, found)) == pytest.approx(expected, rel=1e-6)
