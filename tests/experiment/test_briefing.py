"""What a run says before it starts."""

import re
import shlex
import subprocess
import sys

import pytest
import torch

from simdm_exp import hardware
from simdm_exp.data.folders import DEMO
from simdm_exp.errors import UserError
from simdm_exp.experiment import runner
from simdm_exp.experiment._symbols import refuse_paper_symbols
from tests.data.test_ffhq import FOLDER
from tests.support import ROOT

SMALL = ["dataset.size=16", "method=sim_dms", "method.nfe=2", "metrics=basic"]


@pytest.mark.parametrize("sweep", [[], ["-m", "seed=0,1"]], ids=["run", "sweep"])
def test_the_plan_comes_before_torch_is_imported(tmp_path, sweep):
    command = [sys.executable, "-X", "importtime", ROOT / "run.py", *sweep, "dataset=ffhq"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    with subprocess.Popen(command, cwd=tmp_path, text=True, **pipes) as job:
        first = next(line for line in job.stdout if re.search(r"\| +torch|recover ", line))
        job.kill()
    assert "100 ffhq images at 256x256 from 24576 one_bit" in first
    assert "method=sim_dmis and model=dps_ffhq" in first


def test_the_device_the_downloads_and_the_time_come_before_any_download(command, hub, monkeypatch):
    hub.files[f"{FOLDER}/00000.png"] = b"face"
    hub.files["/deepinv/diffunet/resolve/main/diffusion_ffhq_10m.pt"] = b"weights"
    monkeypatch.setattr(hardware, "why_no_gpu", lambda: "This torch was built without CUDA.")
    monkeypatch.setattr(hardware, "cpu_operations_per_second", lambda: 1e11)
    monkeypatch.setattr(torch.cuda, "is_available", lambda: False)
    monkeypatch.setattr(runner, "run", lambda _: sys.exit("started"))
    status, out, _ = command("method=sim_dmis", "dataset=ffhq", "metrics=basic")
    assert status == "started"
    assert not [path for path in hub.requests if path in hub.files]
    assert re.search(r"device +cpu .* built without CUDA", out)
    assert re.findall(r"download +(.*)", out) == [
        "100 FFHQ faces, 126 MB",
        "the network diffusion_ffhq_10m.pt, 374 MB",
    ]
    # 100 images x 150 evaluations x 388e9 operations, at 1e11 a second
    assert re.search(r"time +roughly 16 hours.*with model=compact, \d+ minutes", out)


@pytest.mark.parametrize(
    ("arguments", "missing"),
    [
        ("dataset=ffhq", ["FFHQ faces", "diffusion_ffhq_10m.pt", "VGG16"]),
        ("dataset=imagenet", ["image-net.org", "label list", "256x256_diffusion", "classifier"]),
        ("-m dataset=cifar10 method.c_s=50,55", ["CIFAR-10", "ddpm-cifar10-32"]),
        ("dataset=ffhq dataset.root=absent", ["absent is not a folder", "diffusion_ffhq_10m.pt"]),
        (f"dataset=ffhq dataset.root={DEMO}", ["diffusion_ffhq_10m.pt"]),
    ],
)
def test_one_message_lists_all_that_is_missing_with_a_command_that_works(
    command, arguments, missing
):
    small = ["dataset.size=16", "method.nfe=2", "output_dir=my results"]
    status, _, err = command(*arguments.split(), *small)
    assert (status, err.count("error")) == (1, 1)
    assert [words for words in missing if words not in err] == []
    name, *instead = shlex.split(err.splitlines()[-1])
    status, out, err = command(*instead)
    assert (name, status, "warning" in err) == ("simdm", 0, False)
    assert re.search("record +my results", out)


def test_a_method_with_its_own_prior_needs_no_network(command):
    own = ["method=oneshot", "method.steps=1", "metrics=basic"]
    assert command("dataset=cifar10", f"dataset.root={DEMO}", *own)[0] == 0


def test_a_sweep_says_it_once(command):
    status, out, err = command("-m", *SMALL[:3], "dataset.limit=1", "method.c_s=10,20", "seed=0,1")
    assert status == 0
    assert "a sweep of 4 runs over method.c_s and seed" in out
    for words in ("Plan:", "  device  ", "roughly", "LPIPS is left out", "Using the first 1"):
        assert (out + err).count(words) == 1, words


def test_a_sweep_goes_on_if_only_some_runs_lack_something(command, tmp_path):
    status, _, err = command(*SMALL, "-m", "model=compact,dps_ffhq")
    assert "1 of 2 jobs failed" in status
    assert "warning: 1 of the runs will fail" in err
    assert len(list(tmp_path.glob("outputs/*/grid.png"))) == 1


@pytest.mark.parametrize(
    ("arguments", "hint"),
    [
        ("C_s=55", "method.c_s=55"),
        ("C_s'=50", "method.c_s_prime=50"),
        ("-m C_s=50,55 C_s'=50,55", "method.c_s=50,55 method.c_s_prime=50,55"),
        ("method.C_s=1 method.c_s′=2", "method.c_s=1 method.c_s_prime=2"),
        ("+Cs=1 C'_s=2", "method.c_s=1 method.c_s_prime=2"),
        ("c_s_prime=2 NFE=3 m=4", "method.c_s_prime=2 method.nfe=3 measurement.m=4"),
        ("experiment=all C_s=55", "method.c_s=55"),
    ],
)
def test_the_papers_symbols_get_their_keys(command, arguments, hint):
    status, out, err = command(*arguments.split())
    assert (status, out, err.count("\n")) == (1, "", 1)
    assert err.endswith(f"Write {hint}.\n")


def test_real_keys_and_a_users_own_are_not_taken_for_symbols():
    refuse_paper_symbols(["method.c_s=1", "method.M=2", "noise.sigma=1", "+method.Cs=1", "-m", "m"])
    with pytest.raises(UserError):
        refuse_paper_symbols(["sigma=1"])
