import os
from unittest import mock

import numpy as np
import pytest
import scipy.linalg
import torch
from pytorch_fid import inception

from simdm_exp.data.images import to_unit
from simdm_exp.metrics.frechet import Inception, frechet_distance
from simdm_exp.report.console import describe_run
from tests.support import CPU


@pytest.mark.parametrize("count", [2, 10, 100])
def test_few_images_give_a_stable_value(count):
    features = torch.randn(count, 2048)
    assert frechet_distance(features, features) < 1e-8
    assert frechet_distance(features, features + 0.5) == pytest.approx(512)


def test_diagonal_gaussians_match_the_closed_form():
    deviations = torch.tensor([1.0, 2, 3])
    distance = frechet_distance(torch.randn(100_000, 3), deviations * torch.randn(100_000, 3) + 1)
    assert distance == pytest.approx(3 + 0 + 1 + 4, rel=0.02)


def test_it_equals_the_textbook_formula():
    first, second = (
        torch.randn(50, 6).double(),
        torch.randn(40, 6).double() @ torch.randn(6, 6).double(),
    )
    a, b = first.T.cov().numpy(), second.T.cov().numpy()
    expected = (first.mean(0) - second.mean(0)).square().sum() + np.trace(
        a + b - 2 * scipy.linalg.sqrtm(a @ b).real
    )
    assert frechet_distance(first, second) == pytest.approx(float(expected))


def test_a_named_file_gives_pytorch_fids_own_features(tmp_path, images, quick_run):
    """The published weights cannot be had offline; these are random, in the published layout."""
    with (
        mock.patch.object(inception, "load_state_dict_from_url"),
        mock.patch.object(torch.nn.Module, "load_state_dict"),
    ):
        state = {
            k: v
            for k, v in inception.fid_inception_v3().state_dict().items()
            if "num_batches" not in k
        }
    state = {k: 2.4 * v if k.endswith("conv.weight") else v for k, v in state.items()}
    torch.save(state, tmp_path / "inception.pth")
    with (
        mock.patch.object(inception, "load_state_dict_from_url", return_value=state),
        torch.no_grad(),
    ):
        expected = inception.InceptionV3().eval()(to_unit(images[:1]))[0].flatten(1)
    torch.testing.assert_close(
        Inception(tmp_path / "inception.pth", CPU)(to_unit(images[:1])), expected
    )

    result = quick_run(
        "dataset.limit=2", "metrics.fid=true", f"metrics.fid_weights={tmp_path}/inception.pth"
    )
    assert result.summary["fid"]["value"] > 0
    assert "(from 2 images)" in describe_run(result.summary, result.folder)
    assert quick_run("dataset.limit=2").summary["fid"] == result.summary["fid"]


def test_without_its_weights_fid_is_null_with_the_reason(quick_run):
    summary = quick_run("metrics.fid=true").summary
    assert summary["fid"] is None
    assert "SIMDM_OFFLINE" in summary["not_computed"]["fid"]


@pytest.mark.network
def test_dino_distance_ranks_a_good_recovery_above_a_poor_one(quick_run, monkeypatch):
    monkeypatch.delenv("SIMDM_OFFLINE")
    common = ["method=sim_amp", "dataset.size=48", "measurement=linear", "metrics.fd_dino=true"]
    good, poor = (quick_run(*common, f"measurement.m={m}").summary for m in (4000, 100))
    if not good["fd_dino"] and not os.environ.get("CI"):
        pytest.skip(good["not_computed"]["fd_dino"])
    assert good["fd_dino"], good["not_computed"]
    assert good["fd_dino"]["value"] < 0.7 * poor["fd_dino"]["value"]
    assert (good["fd_dino"]["count"], good["fid"]) == (4, None)
