"""Memory, without a GPU: shared out, or run out of on purpose."""

import json
import sys

import hydra
import pandas as pd
import psutil
import pytest
import torch

from simdm_exp import hardware
from simdm_exp.components import CONF
from simdm_exp.errors import UserError
from simdm_exp.experiment import budget, workers
from simdm_exp.experiment.setup import Setup
from simdm_exp.hardware import GB
from simdm_exp.methods.paper.sim import SimDms
from simdm_exp.priors.base import Denoiser
from simdm_exp.sensing import gaussian
from tests.priors.published import save_diffusers
from tests.support import CPU, ROOT

CUDA_FULL = torch.OutOfMemoryError("CUDA out of memory. Tried to allocate 2.00 GiB")


def scores(result):
    return pd.read_csv(result.folder / "metrics.csv").drop(columns="lpips")


def test_out_of_memory_halves_the_batch_then_holds_less_of_a(quick_run, tmp_path, monkeypatch):
    errors = [
        CUDA_FULL,
        RuntimeError("CUDA error: CUBLAS_STATUS_ALLOC_FAILED when calling `cublasCreate(handle)`"),
        RuntimeError("DefaultCPUAllocator: can't allocate memory: you tried to allocate 8 bytes."),
    ]
    expected, attempts, solve = quick_run(f"output_dir={tmp_path}/roomy"), [], SimDms.__call__

    def cramped(self, problem, prior):
        attempts.append((len(problem.y), bool(len(problem.operator.held))))
        estimates = solve(self, problem, prior)
        if attempts[-1] != (1, False):
            raise errors.pop()
        return estimates

    monkeypatch.setattr(SimDms, "__call__", cramped)
    result = quick_run()
    assert attempts == [(4, True), (2, True), (1, True), *[(1, False)] * 4]
    assert (result.summary["nfe"], result.folder.name) == (3, expected.folder.name)
    pd.testing.assert_frame_equal(scores(result), scores(expected), atol=1e-4)


def test_what_cannot_fit_is_one_line_and_other_faults_are_not_hidden(quick_run, monkeypatch):
    def fail(error):
        def raiser(*_):
            raise error

        return raiser

    monkeypatch.setattr(SimDms, "__call__", fail(CUDA_FULL))
    with pytest.raises(UserError, match="One image does not fit"):
        quick_run()
    monkeypatch.setattr(SimDms, "__call__", fail(RuntimeError("shapes differ")))
    with pytest.raises(RuntimeError, match="shapes differ"):
        quick_run()
    monkeypatch.setattr(Denoiser, "prepare", fail(CUDA_FULL))
    with pytest.raises(UserError, match="Out of memory while loading"):
        quick_run()


def test_a_failed_allocation_of_a_is_tried_smaller(quick_run, monkeypatch):
    def refuse_to_hold(needed, *_):
        if needed > 12 * 192 * 768:
            raise CUDA_FULL

    monkeypatch.setattr(gaussian, "require_memory", refuse_to_hold)
    result = quick_run()
    assert (result.summary["complete"], result.setup.held_bytes) == (True, 0)


def test_the_host_holds_the_rows_that_the_device_cannot(monkeypatch):
    monkeypatch.setattr("simdm_exp.sensing.operator.BLOCK_ENTRIES", 10 * 64)
    whole = gaussian.GaussianOperator(45, 64, 0, CPU).rows(0, 45).half()
    split = gaussian.GaussianOperator(45, 64, 0, torch.device("meta"), 2 * 15 * 64 / GB)
    assert (len(split.held), len(split.on_host)) == (10, 35)
    split.device = CPU  # so that what it would copy to the device can be read
    for start, stop in [(30, 40), (10, 20), (40, 45), (5, 15)]:
        assert torch.equal(split.rows(start, stop).half(), whole[start:stop])


def test_a_published_model_on_the_cpu_is_budgeted_and_warned_of(
    quick_run, tmp_path, monkeypatch, caplog
):
    save_diffusers(tmp_path / "model")
    (tmp_path / "driver").write_text("NVRM version: NVIDIA UNIX Kernel Module  470.57.02")
    monkeypatch.setattr(hardware, "NVIDIA_DRIVER", tmp_path / "driver")
    monkeypatch.setattr(torch.cuda, "is_available", lambda: False)
    monkeypatch.setattr(torch.version, "cuda", None)
    monkeypatch.setattr(budget, "demand", lambda *_: budget.Demand(GB, 0, 10**6))
    monkeypatch.setattr("simdm_exp.experiment.setup.free_memory", lambda _: 3 * GB)
    with caplog.at_level("INFO", "simdm_exp"):
        quick_run("model=diffusers", f"model.path={tmp_path}/model")
    for words in ("Running on cpu", "in batches of 2", "will take roughly", "built without CUDA"):
        assert words in caplog.text
    monkeypatch.setattr(torch.version, "cuda", "13.0")
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "")
    assert "CUDA_VISIBLE_DEVICES" in hardware.why_no_gpu()
    monkeypatch.delenv("CUDA_VISIBLE_DEVICES")
    monkeypatch.delenv("SLURM_JOB_ID", raising=False)
    assert "(470.57.02) may be too old" in hardware.why_no_gpu()


def test_tf32_is_off_during_a_run_restored_after_it_and_recorded(quick_run, monkeypatch):
    def tf32():
        if convolutions := getattr(torch.backends.cudnn, "conv", None):
            return convolutions.fp32_precision == "tf32"
        return torch.backends.cudnn.allow_tf32

    during, problem = [], Setup.problem
    monkeypatch.setattr(Setup, "problem", lambda *given: during.append(tf32()) or problem(*given))
    summary = quick_run().summary
    assert (during, tf32()) == ([False], True)
    assert summary["precision"] == {"network": "float32", "tf32": False}


def test_workers_share_out_the_gpus_and_their_memory(monkeypatch, tmp_path):
    free, caps = {0: 23 * GB, 1: 11 * GB}, []
    fakes = {
        "is_available": lambda: True,
        "device_count": lambda: 2,
        "set_device": lambda device: None,
        "mem_get_info": lambda device: (free[device.index], 24 * GB),
        "memory_reserved": lambda device: 0,
        "memory_allocated": lambda device: 0,
        "set_per_process_memory_fraction": lambda share, index: caps.append(24 * share),
    }
    for name, fake in fakes.items():
        monkeypatch.setattr(torch.cuda, name, fake)
    monkeypatch.setattr(hardware, "_seat", None)
    monkeypatch.setattr(hardware, "gpu_fault", lambda index: None)
    shares, seats = [], []
    for _ in range(3):
        seats.append(workers.join.__wrapped__(tmp_path, 3))
        device = hardware.choose_device("auto")
        shares.append((device.index, hardware.free_memory(device) / GB))
        free[device.index] -= 10 * GB  # it is at work by the time that the next one looks
    assert shares == [(0, 11.25), (1, 11), (0, 11.25)]
    assert caps == pytest.approx([11.25, 11, 11.25])
    seats[1].release()
    workers.join.__wrapped__(tmp_path, 3)
    assert hardware.choose_device("auto").index == 1


def test_a_sweep_has_no_more_seats_than_jobs(tmp_path):
    task = ["seed=range(3)", "method.c_s=1,2", "dataset.root='a,b'", "dataset.size=[16,32]"]
    stated = {"overrides": {"task": task}, "sweeper": {"params": None}}
    (tmp_path / "multirun.yaml").write_text(json.dumps({"hydra": stated}))
    assert workers._count_jobs(tmp_path) == 6


@pytest.mark.parametrize(
    ("membership", "folder", "names", "prefix"),
    [
        ("0::/job/step", "job", ("memory.max", "memory.current"), ""),
        ("4:memory:/a", "memory", ("memory.limit_in_bytes", "memory.usage_in_bytes"), "total_"),
    ],
)
def test_a_containers_limit_counts_all_its_processes_but_not_cached_files(
    monkeypatch, tmp_path, membership, folder, names, prefix
):
    (tmp_path / folder).mkdir()
    stat = f"anon 5\n{prefix}inactive_file 200\n{prefix}active_file 100\n"
    for name, text in zip([*names, "memory.stat"], ["1000\n", "900\n", stat], strict=True):
        (tmp_path / folder / name).write_text(text)
    (tmp_path / "memory.max").write_text("max\n")
    (tmp_path / "cgroup").write_text(membership)
    monkeypatch.setattr(hardware, "CGROUPS", tmp_path)
    monkeypatch.setattr(hardware, "CGROUP_MEMBERSHIP", tmp_path / "cgroup")
    assert hardware.free_memory(CPU) == 400


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces it")
def test_ulimit_v_limits_the_free_memory():
    process = psutil.Process()
    soft, hard = process.rlimit(psutil.RLIMIT_AS)
    process.rlimit(psutil.RLIMIT_AS, (process.memory_info().vms + GB // 2, hard))
    try:
        free = hardware.free_memory(CPU)
    finally:
        process.rlimit(psutil.RLIMIT_AS, (soft, hard))
    assert free == pytest.approx(GB / 2, rel=0.2)


def test_the_manuals_slurm_example_requests_a_gpu_and_enough_time():
    manual = (ROOT / "docs/configuration.md").read_text("utf-8").replace("\\\n", " ")
    (line,) = (line for line in manual.splitlines() if "=submitit_slurm" in line)
    overrides = [word.partition(",")[0] for word in line.split()[2:]]
    with hydra.initialize_config_dir(str(CONF), version_base="1.3"):
        config = hydra.compose("config", overrides, return_hydra_config=True)
    published_minutes = 142 / 60 * config.dataset.limit / config.shard.count
    assert config.hydra.launcher.gpus_per_node == 1
    assert config.hydra.launcher.timeout_min > 3 * published_minutes
