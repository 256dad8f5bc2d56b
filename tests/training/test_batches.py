import pytest
import torch

from simdm_exp.priors.spectrum import dct
from simdm_exp.priors.wiener import corrected_wiener
from simdm_exp.training import batches, gain, generated
from simdm_exp.training.corpus import Corpus
from tests.support import CPU


@pytest.mark.parametrize("channels", [1, 3])
def test_the_loss_is_the_denoisers_error_over_the_linear_ones(prior, images, channels):
    images, s = images[:, :channels], torch.tensor([0.05, 0.2, 0.6, 3.0])
    noisy = images + s.view(4, 1, 1, 1) * torch.randn_like(images)
    statistics = prior.statistics(32, 32, CPU)
    denoised, e = corrected_wiener(prior.net, noisy, s, statistics)
    examples = batches.make_examples(images, noisy, s, statistics)
    torch.testing.assert_close(
        examples.errors(prior.net(examples.features, examples.conditions)),
        ((denoised - images) / e).square().mean((1, 2, 3)),
    )


def test_grey_and_colour_share_a_batch(prior):
    corpus = Corpus([torch.randint(256, (3, 3, 32, 32), dtype=torch.uint8)])
    examples = batches.draw_examples(corpus, {32: prior.statistics(32, 32, CPU)}, [32] * 300, 0.5)
    grey = examples.conditions[:, 2] == 1
    expected = (batches.GREY_GENERATED + batches.GREY_PHOTOGRAPHS) / 2
    assert float(grey.float().mean()) == pytest.approx(expected, abs=0.1)
    assert torch.equal(examples.features[:, 1].abs().amax((1, 2)) == 0, grey)
    torch.testing.assert_close(examples.weight.sum(1).flatten(), torch.ones(300))


def test_most_examples_are_exactly_as_stated_and_the_rest_nearly():
    images, s = torch.full((400, 1, 32, 32), 0.5), torch.full((400,), 0.3)
    clean, noisy = batches.corrupt(images, s)
    exact, noise = clean[:, 0, 0, 0] == 0.5, dct(noisy - clean)
    assert float(exact.float().mean()) == pytest.approx(1 - batches.MISMATCHED, abs=0.07)
    assert float(noise[exact].std()) == pytest.approx(0.3, rel=0.01)
    assert float(noise[~exact].std()) == pytest.approx(0.3, rel=0.05)
    tilt = (noise[..., :8, :8].std((1, 2, 3)) / noise[..., 16:, 16:].std((1, 2, 3))).log()
    assert tilt[~exact].std() > 1.5 * tilt[exact].std()


def test_noise_levels_favour_recovery_and_cover_the_schedule():
    s = batches.draw_noise_levels(torch.arange(4.0).repeat(2000))
    assert ((s > 0.03) & (s < 1)).float().mean() > 0.8
    assert s.min() < 0.005 < 100 < s.max()


@pytest.mark.parametrize("painter", dict.fromkeys(generated.PAINTERS))
@pytest.mark.parametrize(("scale", "crop"), [(32, 32), (256, 64)])
def test_generated_pictures_are_seeded_varied_and_in_range(monkeypatch, painter, scale, crop):
    monkeypatch.setattr(generated, "PAINTERS", [painter])

    def draw():
        torch.manual_seed(1)
        return torch.stack([generated.generate(scale, crop) for _ in range(20)])

    pictures = draw()
    assert torch.equal(pictures, draw())
    assert pictures.shape == (20, 3, crop, crop)
    assert (pictures.min(), pictures.abs().max()) == (-1, 1)
    assert len(pictures.unique(dim=0)) > 17
    assert pictures.std((2, 3)).median() > 0.1


def test_the_gain_rule_can_learn_from_generated_scenes(prior, monkeypatch):
    monkeypatch.setattr(gain, "PIXELS_PER_BATCH", 16 * 32**2)
    trial = gain.Trial.draw(Corpus([]), 32, prior, generated=1)
    assert (trial.images == trial.prior.offset - 1).float().mean() > 0.2  # black
    assert trial.denoise().isfinite().all()
