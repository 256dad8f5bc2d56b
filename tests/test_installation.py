"""The wheel, installed apart from the checkout and run from an unrelated folder."""

import os
import subprocess
import sysconfig
import venv
from pathlib import Path

import numpy as np
import pytest

from tests.support import ROOT, python


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    """Runs a command of a new environment, which borrows the dependencies but not the project."""
    home = tmp_path_factory.mktemp("installed")
    python("-m", "build", "--no-isolation", "--outdir", home, check=True)  # by way of the sdist
    venv.create(home / "venv")
    paths = sysconfig.get_paths("venv", {"base": home / "venv", "platbase": home / "venv"})
    scripts, (wheel,) = Path(paths["scripts"]), home.glob("*.whl")
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    install = ["--python", scripts / "python", "install", "--no-index", "--no-deps", wheel]
    python("-m", "pip", *install, cwd=home, env=environment, check=True)
    Path(paths["purelib"], "borrowed.pth").write_text(sysconfig.get_path("purelib"))

    def call(command, *arguments, cwd):
        offline = environment | {"SIMDM_OFFLINE": "1"}
        result = subprocess.run(
            [scripts / command, *arguments], cwd=cwd, env=offline, capture_output=True, text=True
        )
        assert result.returncode == 0, result.stderr
        return result.stdout

    return call


def test_it_does_not_lean_on_the_checkout(installed, tmp_path):
    code = "from simdm_exp.components import CONF; print(CONF)"
    conf = Path(installed("python", "-c", code, cwd=tmp_path).strip())
    assert (conf.parent.name, conf.parents[1].name) == ("simdm_exp", "site-packages")
    shipped, source = ({f.relative_to(c) for f in c.rglob("*.yaml")} for c in (conf, ROOT / "conf"))
    assert shipped == source
    assert (conf.parent / "py.typed").is_file()


def test_advice_on_extras_needs_no_checkout(installed, tmp_path):
    code = "from simdm_exp.errors import install_advice; print(install_advice('wandb'))"
    assert "pip install 'simdm[wandb]'" in installed("python", "-c", code, cwd=tmp_path)


def test_simdm_fills_a_table_from_the_packaged_pictures_and_weights(installed, tmp_path):
    small = ["dataset=demo", "dataset.size=32", "dataset.limit=1", "metrics=basic"]
    table = ["experiment=cifar10_cubic", "profile=cpu", "methods=oneshot,sim_amp"]
    installed("simdm", *table, *small, cwd=tmp_path)
    assert (tmp_path / "results/tables/cpu/cifar10_cubic.csv").read_text().count("measured") == 4


def test_simdm_runs(installed, tmp_path):
    assert "on 4 demo images" in installed(
        "simdm", "method=sim_amp", "dataset.size=16", cwd=tmp_path
    )


def test_simdm_recover_runs(installed, tmp_path, images):
    matrix = np.random.default_rng(0).standard_normal((1000, 3072))
    np.savez(tmp_path / "data.npz", A=matrix, y=matrix @ images[0].flatten().numpy() > 0)
    arguments = ["matrix=data.npz", "y=data.npz", "shape=[3,32,32]", "output_dir=out"]
    installed("simdm-recover", *arguments, cwd=tmp_path)
    assert np.abs(np.load(tmp_path / "out/images.npy") - (images[0].numpy() + 1) / 2).mean() < 0.1
