import json

import diffusers
import pytest
import torch
from diffusers import DDIMScheduler, LDMPipeline, UNet2DModel, VQModel

from simdm_exp.errors import UserError
from simdm_exp.priors.diffusers_models import load_diffusers
from tests.priors.published import TINY, TINY_NCSNPP, save_diffusers
from tests.support import CPU

FILE = "diffusion_pytorch_model.safetensors"


@pytest.mark.parametrize(
    "schedule",
    [
        {"prediction_type": "epsilon"},
        {"prediction_type": "sample", "beta_schedule": "squaredcos_cap_v2"},
        {
            "prediction_type": "v_prediction",
            "beta_schedule": "scaled_linear",
            "num_train_timesteps": 400,
        },
    ],
)
def test_the_clean_estimate_is_that_of_diffusers_own_scheduler(tmp_path, schedule):
    unet = save_diffusers(tmp_path, pipeline="beta_schedule" in schedule, **schedule)
    scheduler, x = DDIMScheduler(clip_sample=False, **schedule), torch.randn(1, 3, 16, 16)
    scheduler.set_timesteps(10)
    prior = load_diffusers(str(tmp_path)).prepare(CPU)
    for k in (20, 150, 390):
        abar = scheduler.alphas_cumprod[k]
        expected = scheduler.step(unet(x, k).sample, k, x).pred_original_sample
        actual = prior(x / abar.sqrt(), (1 / abar - 1).sqrt()[None])
        torch.testing.assert_close(actual, expected, rtol=1e-3, atol=2e-3)


def test_a_score_network_gets_unit_pixels_and_a_fractional_level(tmp_path):
    unet, x = save_diffusers(tmp_path, TINY_NCSNPP), torch.rand(2, 3, 16, 16)
    level = torch.tensor([0.25, 30.0])
    tweedie = x + level.view(2, 1, 1, 1) ** 2 * unet(x, level).sample
    prior = load_diffusers(str(tmp_path), largest_level=348).prepare(CPU)
    torch.testing.assert_close(prior(2 * x - 1, 2 * level), 2 * tweedie - 1, rtol=1e-4, atol=1e-3)


def test_the_names_of_early_checkpoints_are_understood(tmp_path):
    state = save_diffusers(tmp_path, TINY_NCSNPP).state_dict()
    x, s = torch.randn(1, 3, 16, 16), torch.ones(1)
    expected = load_diffusers(str(tmp_path), largest_level=348)(x, s)
    for new, old in {
        "to_q": "query",
        "to_k": "key",
        "to_v": "value",
        "to_out.0": "proj_attn",
    }.items():
        state = {key.replace(new, old): value for key, value in state.items()}
    (tmp_path / "diffusion_pytorch_model.safetensors").unlink()
    torch.save(
        state | {"time_proj.W": state["time_proj.weight"]}, tmp_path / "diffusion_pytorch_model.bin"
    )
    torch.testing.assert_close(load_diffusers(str(tmp_path), largest_level=348)(x, s), expected)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"layers_per_block": 2}, "does not fit this architecture"),
        ({"in_channels": 4}, "latents"),
        ({"_class_name": "UNet2DConditionModel"}, "pixel-space UNet2DModel"),
    ],
)
def test_unsuitable_models_are_refused(tmp_path, change, cause):
    save_diffusers(tmp_path)
    config = tmp_path / "config.json"
    config.write_text(json.dumps(json.loads(config.read_text()) | change))
    with pytest.raises(UserError, match=cause):
        load_diffusers(str(tmp_path))


def test_a_run_follows_the_weights_and_not_their_place(quick_run, tmp_path):
    save_diffusers(tmp_path / "a")
    first = quick_run("model=diffusers", f"model.path={tmp_path}/a")
    (tmp_path / "a").rename(tmp_path / "b")
    assert quick_run("model=diffusers", f"model.path={tmp_path}/b").folder == first.folder
    save_diffusers(tmp_path / "b")
    assert quick_run("model=diffusers", f"model.path={tmp_path}/b").folder != first.folder


def test_a_size_or_label_that_the_model_cannot_take_is_refused(quick_run, tmp_path):
    save_diffusers(tmp_path / "m", TINY | {"num_class_embeds": 3})
    with pytest.raises(UserError, match="multiples of 2"):
        quick_run("model=diffusers", f"model.path={tmp_path}/m", "dataset.size=17")
    with pytest.raises(UserError, match="needs a class"):
        quick_run("model=diffusers", f"model.path={tmp_path}/m")


def same_weights(prior, unet):
    ours, theirs = prior.network.unet.state_dict(), unet.state_dict()
    return all(torch.equal(ours[key], theirs[key]) for key in theirs)


@pytest.mark.parametrize("variant", [None, "ema"])
@pytest.mark.parametrize("shard", ["10GB", "20KB"])
def test_the_weights_are_those_that_diffusers_takes(tmp_path, variant, shard):
    old = save_diffusers(tmp_path)
    stale, before = (tmp_path / FILE).read_bytes(), load_diffusers(str(tmp_path)).fingerprint
    UNet2DModel(**TINY).save_pretrained(tmp_path, max_shard_size=shard, variant=variant)
    if not (tmp_path / FILE).exists():
        assert not same_weights(load_diffusers(str(tmp_path)), old)  # shards alone
        (tmp_path / FILE).write_bytes(stale)
    prior = load_diffusers(str(tmp_path), variant=variant)
    assert same_weights(prior, UNet2DModel.from_pretrained(tmp_path, variant=variant))
    assert not same_weights(prior, old)
    assert prior.fingerprint != before


def test_a_variant_is_named_where_there_is_no_other(tmp_path):
    save_diffusers(tmp_path).save_pretrained(tmp_path, variant="ema")
    (tmp_path / FILE).unlink()
    with pytest.raises(UserError, match=r"Add model\.variant=ema"):
        load_diffusers(str(tmp_path))


def test_a_bare_unet_takes_its_pipelines_scheduler(tmp_path):
    save_diffusers(tmp_path, pipeline=True, prediction_type="sample")
    whole, bare = (load_diffusers(str(folder)) for folder in (tmp_path, tmp_path / "unet"))
    assert (bare.fingerprint, bare.target) == (whole.fingerprint, "sample")
    (tmp_path / "scheduler/scheduler_config.json").unlink()
    with pytest.raises(UserError, match="gives the noise levels"):
        load_diffusers(str(tmp_path / "unet"))


@pytest.mark.parametrize("part", ["", "unet"])
def test_a_latent_model_with_three_channels_is_refused(tmp_path, part):
    autoencoder = VQModel(block_out_channels=(8,), norm_num_groups=4)
    LDMPipeline(autoencoder, UNet2DModel(**TINY), DDIMScheduler()).save_pretrained(tmp_path)
    with pytest.raises(UserError, match="latents"):
        load_diffusers(str(tmp_path / part))


@pytest.mark.parametrize(
    ("architecture", "scheduler", "cause"),
    [
        (TINY, "FlowMatchEulerDiscreteScheduler", "flow kind"),
        (TINY_NCSNPP, "EDMEulerScheduler", "EDM kind"),
        (TINY_NCSNPP, "DDPMScheduler", "Fourier time embedding, but a DDPMScheduler"),
    ],
)
def test_another_kind_of_model_is_refused_by_name(tmp_path, architecture, scheduler, cause):
    save_diffusers(tmp_path, architecture)
    getattr(diffusers, scheduler)().save_pretrained(tmp_path)
    with pytest.raises(UserError, match=cause):
        load_diffusers(str(tmp_path))
