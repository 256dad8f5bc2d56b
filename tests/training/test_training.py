import itertools
import runpy
import sys
from types import SimpleNamespace

import pytest
import torch

from simdm_exp.data.folders import DEMO
from simdm_exp.data.images import save_png, to_picture, to_unit
from simdm_exp.errors import UserError
from simdm_exp.priors.compact import CompactPrior
from simdm_exp.training import gain, loop, prior
from simdm_exp.training.corpus import Corpus, split
from simdm_exp.training.muon import orthogonalize
from tests.support import CPU, ROOT


@pytest.fixture(autouse=True)
def _one_second_a_step(monkeypatch):
    monkeypatch.setattr(loop, "time", SimpleNamespace(monotonic=itertools.count().__next__))


@pytest.fixture
def script(monkeypatch, tmp_path):
    def call(name, *arguments):
        output = tmp_path / f"{name}.safetensors"
        monkeypatch.setattr(sys, "argv", [name, *map(str, arguments), "--output", str(output)])
        runpy.run_path(str(ROOT / f"scripts/{name}.py"), run_name="__main__")
        return output

    return call


def test_orthogonalize_keeps_the_singular_vectors():
    matrix = torch.randn(30, 12)
    u, _, v = torch.linalg.svd(matrix, full_matrices=False)
    torch.testing.assert_close(u.T @ orthogonalize(matrix) @ v.T, torch.eye(12), atol=0.35, rtol=0)


def test_held_out_images_are_never_drawn():
    images = torch.arange(72, dtype=torch.uint8).view(-1, 1, 1, 1).expand(-1, 3, 32, 32)
    kept, held_out = split(images)
    drawn = ((Corpus([kept]).draw(32, 32, 1000)[:, 0, 0, 0] + 1) * 127.5).round().unique()
    assert sorted([*drawn.tolist(), *held_out[:, 0, 0, 0].tolist()]) == list(range(72))


def test_a_resumed_run_equals_an_unbroken_one(tmp_path, monkeypatch):
    monkeypatch.setattr(loop, "SAVE_EVERY_SECONDS", 2)

    def train(name, stop_at=None, recipe="same"):
        torch.manual_seed(0)
        net = torch.nn.Linear(2, 1)
        optimizer = torch.optim.Adam(net.parameters())

        def step(index, fraction):
            if index == stop_at:
                raise KeyboardInterrupt
            optimizer.zero_grad()
            (loss := (1 - fraction) * net(torch.randn(2)).square().sum()).backward()
            optimizer.step()
            return {"loss": loss.item()}

        loop.train_for(
            0.1, step, {"net": net, "optimizer": optimizer}, print, tmp_path / name, recipe
        )
        return net.weight

    with pytest.raises(KeyboardInterrupt):
        train("broken", stop_at=3)
    assert torch.equal(train("broken", stop_at=0), train("unbroken"))
    with pytest.raises(UserError, match="other data"):
        train("broken", recipe="different")


def test_fine_tuning_on_a_users_folder_fits_it_better(script, images, tmp_path, monkeypatch):
    for index, image in enumerate(to_unit(images)):
        save_png(to_picture(image), tmp_path / f"mine/{index}.png")
    monkeypatch.setattr(prior, "THUMBNAILS_PER_STEP", 8)
    file = script(
        "train_prior", tmp_path / "mine", "--init", "compact", "--minutes", 0.4, "--rate", 1
    )
    noisy, s = images + 0.5 * torch.randn_like(images), torch.full((4,), 0.5)
    tuned, shipped = (
        (CompactPrior(path).prepare(CPU)(noisy, s) - images).square().mean()
        for path in (file, None)
    )
    assert tuned < 0.9 * shipped


def test_each_script_makes_weights_that_a_run_uses(script, quick_run, monkeypatch):
    monkeypatch.setattr(prior, "MEASURED_PIXEL_ROWS", 256)
    monkeypatch.setattr(gain, "STEPS", 20)
    oneshot = ["method=oneshot", "method.steps=2", "dataset.size=32"]
    uses = {
        "model.path": ([], script("train_prior", DEMO, "--minutes", 0.02)),
        "method.path": (oneshot, script("train_gan", DEMO, "--minutes", 0.02)),
        "method.gain_path": (["method=sim_amp"], script("train_gain", DEMO, "--batches", 1)),
    }
    for key, (overrides, file) in uses.items():
        own, shipped = quick_run(*overrides, f"{key}={file}"), quick_run(*overrides)
        assert own.folder != shipped.folder
        assert 5 < own.summary["psnr"]["mean"] != shipped.summary["psnr"]["mean"]
