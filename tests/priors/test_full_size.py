"""The published architectures, whole and with random weights, through run.py."""

import json

import pytest

from tests.priors.published import DDPM_CIFAR10, NCSNPP_FFHQ, save_diffusers, save_from_manifest
from tests.support import python

pytestmark = pytest.mark.full_size


def run_briefly(tmp_path, *overrides):
    common = ["dataset.limit=1", "measurement.m=200", "metrics=basic", f"output_dir={tmp_path}/out"]
    result = python("run.py", *common, *overrides)
    assert result.returncode == 0, result.stderr
    return json.loads(next(tmp_path.glob("out/*/summary.json")).read_text())


def test_ddpm_cifar10(reference, tmp_path):
    unet = save_diffusers(tmp_path / "model", DDPM_CIFAR10)
    assert (unet.num_parameters(), len(unet.state_dict())) == (35_746_307, 328)
    data = ["dataset=cifar10", f"dataset.root={reference('data/cifar10/tune')}"]
    summary = run_briefly(
        tmp_path, *data, f"model.path={tmp_path}/model", "method=sim_dms", "method.nfe=3"
    )
    assert (summary["prior"]["name"], summary["nfe"], summary["diverged"]) == (
        "ddpm_cifar10",
        3,
        [],
    )


def test_ncsnpp_ffhq(reference, tmp_path):
    unet = save_diffusers(tmp_path / "model", NCSNPP_FFHQ)
    assert (unet.num_parameters(), len(unet.state_dict())) == (65_574_549, 645)
    data = ["dataset=ffhq", f"dataset.root={reference('data/ffhq')}"]
    method = ["method=qcs_sgm", "method.levels=2", "method.steps_per_level=1"]
    summary = run_briefly(
        tmp_path, *data, "model=ncsnpp_ffhq", f"model.path={tmp_path}/model", *method
    )
    assert (summary["prior"]["name"], summary["nfe"], summary["count"]) == ("ncsnpp_ffhq", 2, 1)


def test_dps_ffhq(reference, tmp_path):
    save_from_manifest(reference("golden/manifest_ffhq_10m.json"), tmp_path / "ffhq_10m.pt")
    data = ["dataset=ffhq", f"dataset.root={reference('data/ffhq')}"]
    summary = run_briefly(tmp_path, *data, f"model.path={tmp_path}/ffhq_10m.pt", "method.nfe=3")
    assert (summary["prior"]["name"], summary["nfe"], summary["count"]) == ("dps_ffhq", 3, 1)
