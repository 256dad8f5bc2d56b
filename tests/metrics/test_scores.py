from unittest import mock

import lpips
import pytest
import torch
import torchvision
from safetensors.torch import load_file, save_file
from skimage.metrics import structural_similarity

from simdm_exp.data.images import to_unit
from simdm_exp.errors import UserError
from simdm_exp.metrics.perceptual import Lpips
from simdm_exp.metrics.scores import SCORES, cosine, psnr, psnr_fitted, ssim
from tests.support import CPU


def test_psnr_is_taken_per_image():
    images = torch.zeros(2, 3, 16, 16)
    values = psnr(images + 2 * torch.tensor([0.1, 0.01]).view(2, 1, 1, 1), images)
    assert values.tolist() == pytest.approx([20, 40], abs=1e-3)


def test_ssim_matches_scikit_image(images):
    noisy = images + 0.2 * torch.randn_like(images)
    options = {"gaussian_weights": True, "sigma": 1.5, "use_sample_covariance": False}
    expected = [
        structural_similarity(a.numpy(), b.numpy(), data_range=1, channel_axis=0, **options)
        for a, b in zip(to_unit(noisy), to_unit(images), strict=True)
    ]
    assert ssim(noisy, images).tolist() == pytest.approx(expected, abs=1e-4)


def test_two_scores_ignore_the_gain(images):
    assert cosine(3 * images, images).tolist() == pytest.approx([1] * 4, abs=1e-5)
    assert psnr_fitted(3 * images, images).min() == 100
    assert psnr(3 * images, images).max() < 20


@pytest.mark.parametrize("score", SCORES.values())
def test_constant_images_give_numbers(score):
    grey = torch.zeros(1, 1, 16, 16)
    assert all(score(estimate, grey).isfinite().all() for estimate in (grey, grey + 1))


def test_lpips_matches_the_package_called_directly(reference, images):
    file = reference("data/vgg16_features.safetensors")
    vgg = torch.nn.ModuleDict(
        {"features": torchvision.models.vgg.make_layers(torchvision.models.vgg.cfgs["D"])}
    )
    vgg.load_state_dict(load_file(file))
    with mock.patch.object(torchvision.models, "vgg16", return_value=vgg):
        direct = lpips.LPIPS(net="vgg", verbose=False)
    noisy = (images + 0.2 * torch.randn_like(images)).clamp(-1, 1)
    ours = Lpips(file, CPU)
    torch.testing.assert_close(ours(noisy, images), direct(noisy, images).flatten())
    assert ours(images[:, :1], images[:, :1]).tolist() == [0] * 4


def test_lpips_never_scores_with_part_of_its_weights(tmp_path):
    save_file({"features.0.weight": torch.zeros(64, 3, 3, 3)}, tmp_path / "vgg.safetensors")
    with pytest.raises(UserError, match=r"features\.0\.bias is missing"):
        Lpips(tmp_path / "vgg.safetensors", CPU)
