"""Choosing a device, with stand-ins for GPUs that raise what torch raises."""

from functools import cache
from unittest.mock import Mock

import pytest
import torch

from simdm_exp import gpu_trial, hardware
from simdm_exp.commands import tables
from simdm_exp.doctor import inventory
from simdm_exp.errors import UserError
from tests.support import CPU

NO_KERNELS = RuntimeError(
    "CUDA error: no kernel image is available for execution on the device\n"
    "CUDA kernel errors might be asynchronously reported at some other API call"
)
OLD_DRIVER = RuntimeError("The NVIDIA driver on your system is too old (found version 11040).")
BUSY = RuntimeError("CUDA error: CUDA-capable device(s) is/are busy or unavailable\nMore.")
FULL = RuntimeError("CUDA error: out of memory")


@pytest.fixture
def gpus(monkeypatch):
    """Installs one GPU for each error, or for None a sound one. Returns the indices tried."""

    def install(*errors, capability=(7, 0)):
        tried = []

        def run_kernels(device):
            tried.append(device.index)
            if error := errors[device.index]:
                raise error

        # torch counts GPUs through NVML, which works with any driver.
        monkeypatch.setattr(torch.cuda, "device_count", lambda: len(errors))
        monkeypatch.setattr(torch.cuda, "is_available", lambda: OLD_DRIVER not in errors)
        monkeypatch.setattr(torch.cuda, "get_device_name", lambda _: "Tesla V100")
        monkeypatch.setattr(torch.cuda, "get_device_capability", lambda _: capability)
        monkeypatch.setattr(torch.cuda, "set_device", lambda _: None)
        monkeypatch.setattr(gpu_trial, "run_kernels", run_kernels)
        for name in ("gpu_fault", "_warn_once"):
            monkeypatch.setattr(hardware, name, cache(getattr(hardware, name).__wrapped__))
        return tried

    monkeypatch.setattr(hardware, "_seat", None)
    return install


def test_auto_passes_over_a_gpu_without_kernels_and_says_so_once(gpus, caplog):
    tried = gpus(NO_KERNELS)
    assert [hardware.choose_device("auto") for _ in range(2)] == [CPU, CPU]
    assert (tables._default_profile(), tried) == ("cpu", [0])
    (warning,) = caplog.messages
    assert warning.startswith("Using device=cpu. ")
    assert "no kernels for Tesla V100 (compute capability 7.0)" in warning
    assert "no kernels" in dict(inventory.devices())["cuda:0"]


@pytest.mark.parametrize("state", [None, FULL])
def test_a_sound_gpu_is_taken_even_if_full_and_no_other_is_touched(gpus, caplog, state):
    tried = gpus(state, None)
    assert {hardware.choose_device(name) for name in ("auto", "cuda")} == {torch.device("cuda")}
    assert (tables._default_profile(), tried, caplog.messages) == ("paper", [0], [])


@pytest.mark.parametrize(
    ("error", "capability", "advice"),
    [
        (NO_KERNELS, (6, 1), "built for CUDA 12.6 or older"),
        (NO_KERNELS, (12, 0), "built for a newer CUDA"),
        (OLD_DRIVER, (8, 6), "driver is too old"),
        (BUSY, (8, 6), "busy or unavailable"),
    ],
)
def test_a_named_gpu_that_cannot_compute_gets_one_line(gpus, command, error, capability, advice):
    gpus(error, capability=capability)
    status, _, err = command("device=cuda")
    (line,) = err.splitlines()
    assert (status, advice in line, line.endswith("Or use device=cpu.")) == (1, True, True)


def test_among_unlike_gpus_a_run_takes_the_sound_one_and_workers_name_it(gpus, tmp_path):
    gpus(NO_KERNELS, None)
    assert hardware.choose_device("auto") == torch.device("cuda:1")
    hardware.take_seat(hardware.Seat(1, 2, tmp_path))
    assert hardware.choose_device("auto") == torch.device("cuda:1")
    hardware.take_seat(hardware.Seat(0, 2, tmp_path))
    with pytest.raises(UserError, match=r"no kernels.*CUDA_VISIBLE_DEVICES=1"):
        hardware.choose_device("auto")


def test_the_trial_reaches_the_convolution_library(monkeypatch):
    gpu_trial.run_kernels(CPU)
    monkeypatch.setattr(torch, "conv2d", Mock(side_effect=NO_KERNELS))
    with pytest.raises(RuntimeError, match="no kernel image"):
        gpu_trial.run_kernels(CPU)
