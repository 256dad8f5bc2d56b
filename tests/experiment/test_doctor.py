import re

import torch

from simdm_exp import randomness
from simdm_exp.data.downloads import cache_folder
from simdm_exp.doctor import self_test
from simdm_exp.methods.paper.sim import SimDmis
from tests.support import CPU


def test_a_healthy_machine_passes(command, monkeypatch):
    (cache_folder() / "checkpoints").mkdir()
    (cache_folder() / "checkpoints/256x256_diffusion.pt").write_bytes(bytes(2 * 10**6))
    monkeypatch.setenv("SIMDM_MIRROR", "https://me:secret@127.0.0.1/files")
    monkeypatch.setattr(self_test, "IMAGES", 1)
    status, out, err = command("doctor", "device=cpu")
    assert status == 0, out + err
    assert len(re.findall(r"  ok  ", out)) == len(self_test.CASES) + 4
    assert re.search(r"adm_imagenet +cached, 2 MB", out)
    assert re.search(r"dps_ffhq +not cached", out)
    assert "secret" not in out


def test_a_fault_fails_its_self_test(monkeypatch):
    solve = SimDmis.__call__
    for check in ("_check_matrix", "_check_unet", "_check_recovery"):
        monkeypatch.setattr(self_test, check, lambda *_: (True, "tested above"))
    monkeypatch.setattr(self_test, "CASES", {"SIM-DMIS": self_test.CASES["SIM-DMIS"]})

    def passes(fault):
        monkeypatch.setattr(SimDmis, "__call__", lambda *given: fault(solve(*given)))
        return all(result.passed for result in self_test.run_all(CPU, "float32"))

    assert passes(lambda x: x)
    assert not passes(lambda x: x * (1.1 if len(x) == 1 else 1)), "the two sides differ"
    assert not passes(lambda x: -x), "both sides are wrong"
    assert not passes(lambda x: x / 0)
    assert not passes(lambda x: x[9])


def test_both_sides_draw_the_same_noise_wherever_it_is_drawn(monkeypatch):
    """SIM-PnP makes probes of its own. An indexed CPU stands in for a GPU, with other numbers."""

    def seed_by_device(seed, device):
        return torch.Generator().manual_seed(seed + (device.index is not None) * 1000)

    def distance(device):
        *_, result = self_test.run_all(device, "float32")
        assert result.passed, result.detail
        return float(re.match(r"differs by (\S+),", result.detail)[1])

    for check in ("_check_matrix", "_check_unet", "_check_recovery"):
        monkeypatch.setattr(self_test, check, lambda *_: (True, "tested above"))
    monkeypatch.setattr(self_test, "CASES", {"SIM-PnP": self_test.CASES["SIM-PnP"]})
    monkeypatch.setattr(self_test, "IMAGES", 1)
    monkeypatch.setattr(randomness, "_generator", seed_by_device)
    assert distance(torch.device("cpu", 0)) < self_test.METHOD_TOLERANCE["float32"] / 20
    assert randomness.Noise([0], torch.device("cpu", 0)).source.index == 0


def test_an_unknown_option_is_one_line(command):
    status, out, err = command("doctor", "devise=cpu")
    assert (status, out, err.count("\n")) == (1, "", 1)
    assert "Did you mean device" in err
