import shutil

import pytest

from simdm_exp.commands import tables
from simdm_exp.data.folders import DEMO
from simdm_exp.study import configs
from tests.support import BRIEF

DATA = "50% a_b & c"


@pytest.fixture
def data(tmp_path):
    for folder in ("cifar10/test", "ffhq", "imagenet"):
        shutil.copytree(DEMO, tmp_path / DATA / folder)
    return tmp_path / DATA


@pytest.fixture
def study(tmp_path, monkeypatch, data):
    """Runs the command on two small images, with every method cut to a few steps."""
    monkeypatch.chdir(tmp_path)
    configure = configs._configure

    def miniature(overrides):
        method = dict(override.split("=", 1) for override in overrides)["method"]
        brief = (f"method.{key}={value}" for key, value in BRIEF.get(method, {}).items())
        return configure((*overrides, *brief))

    monkeypatch.setattr(configs, "_configure", miniature)
    small = ["profile=cpu", f"data={DATA}", "dataset.size=32", "dataset.limit=2", "metrics=basic"]
    return lambda *arguments: tables.main([*small, "shipped=false", *arguments])


@pytest.fixture
def own_table(tmp_path, monkeypatch):
    """Makes the table of a user's preset, on the demo pictures. Returns the tables' folder."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "conf/experiment").mkdir(parents=True)
    settings = "{dataset: demo, dataset.size: 16, measurement: one_bit, metrics: basic}"

    def make(preset, *arguments):
        text = f"title: Mine\nsettings: {settings}\n{preset}"
        (tmp_path / "conf/experiment/mine.yaml").write_text(text, "utf-8")
        tables.main(["experiment=mine", "profile=cpu", "--config-dir", "conf", *arguments])
        return tmp_path / "results/tables/cpu"

    return make
