"""deepinv's denoisers as priors."""

from functools import partial

import pytest
import torch
from deepinv.models import DRUNet, TGVDenoiser, TVDenoiser

import simdm_exp
from simdm_exp.priors.cost import evaluation_cost


@pytest.mark.parametrize(
    "wrap",
    [
        partial,
        torch.nn.DataParallel,
        partial(torch.compile, backend="eager", disable=False),
        lambda denoiser: partial(torch.nn.DataParallel(denoiser).forward),
    ],
)
def test_a_wrapper_keeps_the_range_of_pixels(wrap):
    assert simdm_exp.as_prior(wrap(TVDenoiser())).pixels == "unit"
    assert simdm_exp.as_prior(wrap(torch.nn.Identity())).pixels == "signed"


@pytest.mark.parametrize("kind", [TVDenoiser, TGVDenoiser])
def test_neither_counting_nor_a_call_leaves_anything_in_the_denoiser(images, kind):
    x, s, denoiser = images[:1], torch.tensor([0.2]), kind(n_it_max=5)
    prior, expected = simdm_exp.as_prior(denoiser), kind(n_it_max=5)((x + 1) / 2, 0.1)
    evaluation_cost(prior, (3, 32, 32))
    prior(images[1:2], s)
    torch.testing.assert_close(prior(x, s), 2 * expected - 1)
    torch.testing.assert_close(denoiser((x + 1) / 2, 0.1), expected)


def test_a_colour_network_takes_grey_pictures(images):
    network = DRUNet(nc=(4, 4, 4, 4), nb=1, pretrained=None)
    matrix, grey = torch.randn(300, 1024), images[0].mean(0)
    method = {"name": "sim_amp", "relay": False, "nfe": 3}
    found = simdm_exp.recover(
        matrix, matrix @ grey.flatten(), shape=(32, 32), model=network, method=method
    )
    assert (found.shape, found.isfinite().all()) == ((1, 1, 32, 32), True)
