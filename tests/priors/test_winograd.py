import pytest
import torch
from torch import nn

from simdm_exp.priors import winograd
from simdm_exp.priors.winograd import WinogradConv2d


@pytest.fixture
def layers():
    torch.manual_seed(0)
    direct = nn.Conv2d(64, 72, 3, padding=1).requires_grad_(False)
    return direct, WinogradConv2d(direct)


def close(fast, direct):
    return fast.shape == direct.shape and (fast - direct).norm() < 2e-5 * direct.norm()


@pytest.mark.parametrize("shape", [(1, 16, 16), (3, 8, 20), (7, 32, 32), (17, 4, 4)])
def test_it_is_the_direct_convolution(layers, shape):
    direct, fast = layers
    x = torch.randn(shape[0], 64, *shape[1:])
    assert close(fast(x), direct(x))
    assert not torch.equal(fast(x), direct(x))


@pytest.mark.parametrize("shape", [(1, 4, 4), (2, 18, 16)])
def test_few_tiles_or_broken_ones_go_the_direct_way(layers, shape):
    direct, fast = layers
    x = torch.randn(shape[0], 64, *shape[1:])
    assert torch.equal(fast(x), direct(x))


def test_every_kind_of_derivative_agrees(layers):
    x, tangent = torch.randn(2, 1, 64, 16, 16)

    def derivatives(layer):
        gradient = torch.func.grad(lambda x: layer(x).sin().sum())
        second = torch.func.grad(lambda x: (gradient(x) * tangent).sum())
        forward = torch.func.jvp(layer, (x,), (tangent,))[1]
        return gradient(x), second(x), forward, torch.vmap(layer)(torch.stack([x, tangent]))

    assert all(map(close, derivatives(layers[1]), derivatives(layers[0])))


def test_changed_weights_are_noticed_and_can_be_trained(layers):
    direct, fast = layers
    x = torch.randn(1, 64, 16, 16)
    fast(x)
    direct.weight.mul_(2)
    assert close(fast(x), direct(x))
    fast.requires_grad_()(x).sum().backward()
    assert direct.weight.grad.norm() > 0


def test_layers_are_replaced_as_far_as_memory_allows():
    wide = [nn.Conv2d(64, 64, 3, padding=1) for _ in range(2)]
    network = nn.Sequential(nn.Conv2d(3, 64, 3, padding=1), nn.Conv2d(64, 64, 3, 2, 1), *wide)
    keys = list(network.state_dict())
    winograd.accelerate(network, 12 * wide[0].weight.nbytes)
    assert [type(layer) is WinogradConv2d for layer in network] == [False, False, True, False]
    assert list(network.state_dict()) == keys
