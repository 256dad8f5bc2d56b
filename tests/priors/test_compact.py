import pytest
import scipy.fft
import torch
from safetensors.torch import save_file

from simdm_exp import hardware
from simdm_exp.components import load_choice, load_prior
from simdm_exp.data.folders import DEMO
from simdm_exp.errors import UserError
from simdm_exp.priors import compact, gain, weight_files
from simdm_exp.priors.base import OffsetPrior
from simdm_exp.priors.compact import KIND, SHIPPED_PRIOR, CompactPrior
from simdm_exp.priors.grey import GreyscalePrior
from simdm_exp.priors.spectrum import dct, from_luma_chroma, idct, resample_variance, to_luma_chroma
from simdm_exp.priors.unet import UNetPrior
from simdm_exp.priors.weight_files import load_weights
from simdm_exp.priors.wiener import ImageStatistics, corrected_wiener
from tests.support import CPU, GaussianPrior, load_images


def no_correction(features, conditions):
    return torch.zeros_like(features[:, :3])


def test_transforms_are_orthonormal():
    x = torch.randn(2, 3, 17, 24)
    torch.testing.assert_close(dct(x), torch.tensor(scipy.fft.dctn(x, axes=(2, 3), norm="ortho")))
    torch.testing.assert_close(idct(dct(x)), x)
    torch.testing.assert_close(from_luma_chroma(to_luma_chroma(x)), x)


def test_a_spectrum_is_unchanged_at_its_own_size():
    table = torch.rand(3, 32, 32) + 0.1
    torch.testing.assert_close(resample_variance(table, 32, 32), table, rtol=1e-4, atol=0)


def test_without_correction_it_is_the_wiener_filter():
    white = ImageStatistics(
        torch.zeros(1, 3, 1, 1), torch.full((1, 3, 16, 20), 0.25), torch.zeros(1)
    )
    x = torch.randn(2, 3, 16, 20)
    denoised, error = corrected_wiener(no_correction, x, torch.tensor([0.5, 1.0]), white)
    torch.testing.assert_close(denoised, x * torch.tensor([0.5, 0.2]).view(2, 1, 1, 1))
    assert error.flatten().square().tolist() == pytest.approx([0.125, 0.2])


@pytest.mark.parametrize(
    "shape", [(3, 16, 16), (3, 32, 32), (1, 32, 32), (3, 37, 90), (1, 200, 120)]
)
def test_it_beats_the_best_linear_denoiser_at_any_size(prior, shape):
    images, s = load_images(DEMO, shape), torch.full((4,), 0.3)
    noisy = images + 0.3 * torch.randn_like(images)
    linear, _ = corrected_wiener(no_correction, noisy, s, prior.statistics(*shape[1:], CPU))
    assert (prior(noisy, s) - images).square().mean() < 0.92 * (linear - images).square().mean()


def test_it_is_sane_at_extreme_noise_levels(prior, images):
    s = torch.tensor([1e-4, 0.01, 150, 700])
    errors = (prior(images + s.view(4, 1, 1, 1) * torch.randn_like(images), s) - images).std(
        (1, 2, 3)
    )
    assert (errors < torch.tensor([1.3e-4, 0.011, 0.8, 0.8])).all()


def test_mixed_precision_is_close(images):
    noisy, s = images + 0.5 * torch.randn_like(images), torch.full((4,), 0.5)
    full, mixed = (CompactPrior().prepare(CPU, name)(noisy, s) for name in ("float32", "bfloat16"))
    assert 0 < (full - mixed).square().mean() < 0.005 * (full - images).square().mean()


@pytest.mark.parametrize(
    ("flags", "expected"),
    [("avx2 avx512_bf16", "bfloat16"), ("amx_bf16", "bfloat16"), ("avx2 avx512f", "float32")],
)
def test_automatic_precision_follows_the_processor(tmp_path, monkeypatch, flags, expected):
    monkeypatch.setattr(hardware, "CPU_INFO", tmp_path / "cpuinfo")
    assert CompactPrior().prepare(CPU, "auto").precision == "float32"
    hardware.CPU_INFO.write_text(f"model name\t: some\nflags\t\t: {flags}\n")
    assert CompactPrior().prepare(CPU, "auto").precision == expected
    assert GaussianPrior().prepare(CPU, "auto").precision == "float32"


@pytest.mark.parametrize(
    ("channels", "released"),
    [(1, [0.10048, -0.73152, 0.33516, 0.68213]), (3, [-0.36198, -0.01507, 0.54733, -0.16748])],
)
def test_compact_v1_gives_the_first_releases_outputs(monkeypatch, channels, released):
    monkeypatch.setattr(compact, "SHIPPED_PRIOR", None)
    prior = load_prior(load_choice("model", "compact_v1")).prepare(CPU)
    x = torch.arange(channels * 20 * 27.0).view(1, channels, 20, 27).mul(0.37).sin()
    denoised = prior(x, torch.tensor([0.3]))
    assert denoised.flatten()[::131][:4].tolist() == pytest.approx(released, abs=1e-4)


def test_only_the_first_weights_and_the_published_networks_take_the_first_gain_rule(prior):
    first = compact.compact_v1()
    priors = (
        prior,
        OffsetPrior(prior),
        GreyscalePrior(prior),
        first,
        OffsetPrior(first),
        UNetPrior,
        GaussianPrior(),
    )
    rules = [gain.rule_of_generation(each.generation) for each in priors]
    assert rules == [gain.SHIPPED_RULE] * 3 + [gain.V1_RULE] * 3 + [gain.SHIPPED_RULE]
    with pytest.deprecated_call():
        assert [gain.shipped_rule(each.fingerprint) for each in (prior, first)] == rules[:4:3]
    assert load_weights(gain.SHIPPED_RULE, gain.KIND)[1]["training"]["prior"] == prior.fingerprint


def test_shipped_weights_are_small():
    assert SHIPPED_PRIOR.stat().st_size <= 8e6
    assert (weight_files.SHIPPED / "gan.safetensors").stat().st_size <= 6e6


def test_other_files_are_refused(tmp_path, monkeypatch):
    (tmp_path / "cut").write_bytes(SHIPPED_PRIOR.read_bytes()[:100_000])
    save_file({"x": torch.zeros(1)}, tmp_path / "foreign")
    with monkeypatch.context() as patch:
        patch.setattr(weight_files, "FORMAT_VERSION", 99)
        weight_files.save_weights(tmp_path / "future", KIND, {})
    for name, cause in {
        "absent": "Cannot read",
        "cut": "Cannot read",
        "foreign": "does not hold",
        "future": "newer",
    }.items():
        with pytest.raises(UserError, match=cause) as error:
            CompactPrior(tmp_path / name)
        assert name in str(error.value)
