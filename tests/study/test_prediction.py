import math
import re

import numpy as np
import pandas as pd
import pytest
import scipy.optimize

import simdm_exp
from simdm_exp.methods.ours._state_evolution import ERRORS, final_level, fisher_information
from simdm_exp.sensing.gaussian import GaussianOperator
from simdm_exp.sensing.links import Linear, OneBit

SMALL = ["dataset.size=16", "metrics=basic"]


def test_the_information_of_a_linear_link_and_of_a_bit():
    assert fisher_information(Linear()) == pytest.approx(1 / (ERRORS + 0.05**2), rel=0.03)
    assert fisher_information(OneBit(sigma=0))[-1] == pytest.approx(2 / math.pi, rel=1e-3)
    flipped = fisher_information(OneBit(sigma=0, flip=0.1))[-1]
    assert flipped == pytest.approx(0.8**2 * 2 / math.pi, rel=1e-3)


def test_the_fixed_point_of_a_white_gaussian_prior():
    """It leaves e = n s^2 / (1 + n s^2), and a linear link gives s^2 = (e + sigma^2) / m."""
    n, noise, m = 1000, 0.3**2, np.array([300, 2000, 8000])
    levels = np.geomspace(1e-4, 1, 200)
    found = final_level(1 / (ERRORS + noise), levels, 1 / (1 + 1 / (n * levels**2)), m)
    for count, level in zip(m, found, strict=True):
        e = scipy.optimize.brentq(lambda e, m=count: e - 1 / (1 + m / (n * (e + noise))), 0, 1)
        assert level == pytest.approx(math.sqrt((e + noise) / count), rel=0.02)


@pytest.mark.parametrize("link", ["one_bit", "cubic"])
def test_the_prediction_is_what_sim_amp_then_reaches(quick_run, reference, monkeypatch, link):
    images = ["dataset=folder", f"dataset.root={reference('data/tune/cifar10')}"]
    settings = [*images, "dataset.size=32", "dataset.limit=20", f"measurement={link}"]
    run = quick_run(*settings, "method=sim_amp", "method.fit_link=true", "measurement.m=1000")
    monkeypatch.setattr(GaussianOperator, "__init__", None)
    predicted = simdm_exp.predict(settings, m=1000).loc[1000, "psnr_fitted"]
    assert predicted == pytest.approx(run.summary["psnr_fitted"]["mean"], abs=0.5)


def test_the_m_for_a_target_is_the_least_that_reaches_it():
    needed = simdm_exp.predict(SMALL, target=22).attrs["m_needed"]
    below, at = simdm_exp.predict(SMALL, m=[int(0.99 * needed), needed])["psnr_fitted"]
    assert below < 22 <= at
    assert simdm_exp.predict(SMALL, target=90).attrs["m_needed"] is None


def test_the_command_lays_only_the_same_experiments_runs_over_its_plot(command, tmp_path):
    for other in ("measurement.m=100", "seed=1", "measurement.sigma=0.3", "dataset.limit=2"):
        command(*SMALL, "method=one_call", other)
    status, out, _ = command("predict", *SMALL, "m=[100,400]", "target=20")
    assert (status, "with 2 measured runs" in out, "This assumes" in out) == (0, True, True)
    (file,) = tmp_path.glob("outputs/predictions/*.csv")
    table = pd.read_csv(file, index_col="m")
    pd.testing.assert_frame_equal(table, simdm_exp.predict(SMALL, [100, 400]), atol=1e-3)
    assert re.search(r"20 dB takes about m=\d+", out)
    assert file.with_suffix(".png").exists()


@pytest.mark.parametrize(
    ("argument", "cause"),
    [
        ("m=0", "whole numbers"),
        ("m=2.5", "whole numbers"),
        ("m=many", "m=many"),
        ("target=nan", "target=nan"),
        ("measurement=magnitude", "even link"),
        ("operator=blur", "operator=gaussian"),
    ],
)
def test_what_cannot_be_predicted_gets_one_line(command, argument, cause):
    status, _, err = command("predict", *SMALL, argument)
    assert (status, err.count("\n"), cause in err) == (1, 1, True)
