import json

import numpy as np
import pytest
import torch

from simdm_exp.components import load_choice, load_prior
from simdm_exp.errors import UserError
from simdm_exp.priors.adm import Checkpoint
from simdm_exp.priors.adm_classifier import Classifier
from simdm_exp.priors.adm_layout import Architecture, build_unet, convert
from simdm_exp.sensing.links import OneBit
from tests.priors.published import tiny_adm
from tests.support import BRIEF, CPU, make_method, make_problem, solve


def golden(reference, name):
    return {k: torch.tensor(v) for k, v in np.load(reference(f"golden/{name}.npz")).items()}


def guided(reference, weight):
    classifier = tiny_adm(reference, "adm_tiny_classifier")
    settings = {"name": "adm_imagenet", "guidance": weight, "classifier": classifier}
    return load_prior(
        load_choice("model", settings | tiny_adm(reference, "adm_tiny_cond"))
    ).prepare(CPU)


def noise_levels(k):
    log_abar = np.log(1 - np.linspace(1e-4, 0.02, 1000)).cumsum()
    return torch.tensor(np.sqrt(np.expm1(-np.interp(k, np.arange(1000), log_abar)))).float()


def assert_gradient(actual, expected):
    torch.testing.assert_close(actual, expected, rtol=0, atol=5e-4 * float(expected.abs().max()))


@pytest.mark.parametrize("name", ["adm_tiny_uncond", "adm_tiny_cond"])
def test_denoisers_match_the_official_network(reference, name):
    data = golden(reference, name)
    unet, _ = Checkpoint(**tiny_adm(reference, name)).load(build_unet)
    x = data["x"].requires_grad_()
    output = unet.eval()(x, data["t"], data.get("y")).sample
    torch.testing.assert_close(output, data["out"], rtol=0, atol=2e-4)
    assert_gradient(torch.autograd.grad(output[:, :3], x, data["cotangent"])[0], data["vjp_x"])


def test_classifier_matches_the_official_network(reference):
    data = golden(reference, "adm_tiny_classifier")
    classifier, _ = Checkpoint(**tiny_adm(reference, "adm_tiny_classifier")).load(Classifier)
    torch.testing.assert_close(classifier(data["x"], data["t"]), data["logits"], rtol=0, atol=2e-4)


def test_the_adapter_converts_scale_time_and_variance(reference):
    data = golden(reference, "adm_tiny_cond")
    s = noise_levels(data["t"]).view(4, 1, 1, 1)
    x = data["x"] * (1 + s**2).sqrt()
    denoised, variance_mix, _ = guided(reference, 0).predict(x, s.flatten(), data["y"])
    torch.testing.assert_close((x - denoised) / s, data["out"][:, :3], rtol=0, atol=5e-4)
    torch.testing.assert_close(variance_mix, data["out"][:, 3:], rtol=0, atol=5e-4)


def test_guidance_subtracts_w_sigma_gradient_from_the_noise(reference):
    data = golden(reference, "adm_tiny_classifier")
    s = noise_levels(data["t"]).view(4, 1, 1, 1)
    x, sigma = data["x"] * (1 + s**2).sqrt(), s / (1 + s**2).sqrt()
    with torch.no_grad():
        plain, steered = (guided(reference, w)(x, s.flatten(), data["y"]) for w in (0, 500))
    assert_gradient((steered - plain) / (500 * s * sigma), data["grad_x"])


WITHOUT_DENOISER = ("oneshot", "biht", "back_projection", "amplitude_flow", "tv")


@pytest.mark.parametrize("name", [name for name in BRIEF if name not in WITHOUT_DENOISER])
def test_every_method_follows_the_label(reference, images, name):
    method, prior, small = (
        make_method(name, **BRIEF[name]),
        guided(reference, 1),
        images[:1, :, ::2, ::2],
    )
    first, second = (
        solve(method, make_problem(small, OneBit(), 100, labels=torch.tensor([label])), prior)
        for label in (1, 2)
    )
    assert first.isfinite().all()
    assert not torch.allclose(first, second)


@pytest.mark.parametrize(
    ("model", "manifest", "parameters"),
    [
        ("dps_ffhq", "ffhq_10m", 93_563_910),
        ("adm_imagenet", "256x256_diffusion", 553_838_086),
        ("adm_imagenet_uncond", "256x256_diffusion_uncond", 552_814_086),
        ("adm_imagenet", "256x256_classifier", 54_096_360),
    ],
)
def test_full_size_keys_and_shapes(reference, model, manifest, parameters):
    settings, is_classifier = load_choice("model", model).arguments, "classifier" in manifest
    architecture = Architecture(
        **(settings["classifier"] if is_classifier else settings)["architecture"]
    )
    shapes = json.loads(reference(f"golden/manifest_{manifest}.json").read_text())
    with torch.device("meta"):
        ours = (Classifier if is_classifier else build_unet)(architecture).state_dict()
        theirs = convert({key: torch.empty(shape) for key, shape in shapes.items()}, architecture)
    assert {k: v.shape for k, v in theirs.items()} == {k: v.shape for k, v in ours.items()}
    assert sum(tensor.numel() for tensor in ours.values()) == parameters


class Trap:
    def __init__(self, file):
        self.file = file

    def __reduce__(self):
        return open, (str(self.file), "w")


@pytest.mark.parametrize("fault", ["missing", "truncated", "mismatched", "executable"])
def test_a_bad_checkpoint_stops_the_run(reference, quick_run, tmp_path, fault):
    file, content = tmp_path / f"{fault}.pt", reference("golden/adm_tiny_uncond.pt").read_bytes()
    if fault == "executable":
        torch.save({"weight": Trap(tmp_path / "sprung")}, file)
    elif fault != "missing":
        file.write_bytes(content if fault == "mismatched" else content[:500_000])
    with pytest.raises(UserError, match=rf"{fault}\.pt.*model=compact"):
        quick_run("model=dps_ffhq", f"model.path={file}")
    assert not list(tmp_path.rglob("metrics.csv"))
    assert not (tmp_path / "sprung").exists()


def test_a_checkpoint_is_downloaded_once(reference, server):
    server.files["/tiny.pt"] = reference("golden/adm_tiny_uncond.pt").read_bytes()
    settings = tiny_adm(reference, "adm_tiny_uncond") | {
        "path": None,
        "url": f"{server.url}/tiny.pt",
    }
    assert len({Checkpoint(**settings).load(build_unet)[1] for _ in range(2)}) == 1
    assert server.requests == ["/tiny.pt"]


@pytest.mark.parametrize("model", ["ddpm_cifar10", "ncsnpp_ffhq", "dps_ffhq", "adm_imagenet"])
def test_offline_there_is_no_silent_fallback(quick_run, model):
    with pytest.raises(UserError, match=r"SIMDM_OFFLINE.*model=compact"):
        quick_run(f"model={model}")


def test_a_training_checkpoint_with_fixed_variance_and_a_cosine_schedule(reference, tmp_path):
    settings, file = tiny_adm(reference, "adm_tiny_uncond"), tmp_path / "trained.pt"
    x, s, published = torch.randn(1, 3, 16, 16), torch.ones(1), torch.load(settings["path"])

    def load(**own):
        return load_prior(load_choice("model", {"name": "dps_ffhq"} | settings | own)).prepare(CPU)

    ema = {f"module.{k}": v[:3] if k.startswith("out.2") else v for k, v in published.items()}
    torch.save({"step": 9, "model": {k: 0 * v for k, v in ema.items()}, "ema": ema}, file)
    denoised, variance_mix, _ = load(path=str(file)).predict(x, s)
    torch.testing.assert_close(denoised, load()(x, s), rtol=0, atol=1e-4)
    assert variance_mix is None
    # abar = 1/2 where cos^2((t + 0.008) / 1.008 * pi / 2) is half its value at t = 0.
    angle = np.arccos(np.cos(0.008 / 1.008 * np.pi / 2) / np.sqrt(2))
    step = 1000 * (1.008 * angle * 2 / np.pi - 0.008) - 1
    assert load(schedule="cosine").step_index(s).item() == pytest.approx(step, abs=0.01)

    torch.save({"first": ema, "second": ema}, file)
    with pytest.raises(UserError, match="the weights first and second"):
        load(path=str(file))
