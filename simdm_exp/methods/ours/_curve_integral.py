"""The likelihood of y = f(z) + Gaussian noise, for z ~ N(p, tau_p) and any continuous f."""

import math
from collections.abc import Callable

import torch
from torch import Tensor

from simdm_exp.methods.ours.even_likelihood import KNOWN_FLOOR, WINDOW
from simdm_exp.methods.ours.rank_likelihood import Message
from simdm_exp.sensing.even_links import REACH

LARGEST_Z = 8.0
WIDEST_STEP = 1.5  # deviations between nodes, at which the rule integrates a Gaussian to 3e-4


def table_points(count: int, like: Tensor) -> Tensor:
    """The z at which a curve is tabulated."""
    return torch.linspace(-LARGEST_Z, LARGEST_Z, count, dtype=like.dtype, device=like.device)


def preimage(table: Tensor, y: Tensor, deviation: Tensor) -> tuple[Tensor, Tensor]:
    """The first and the last z at which f comes within reach of each reading's noise.

    `table` is f at `table_points`, as (points,) or (batch, points). y is (batch, m).
    """
    z = table_points(table.shape[-1], y)

    def first(f: Tensor) -> Tensor:
        risen = torch.searchsorted(f.cummax(-1).values, y - REACH * deviation)
        fallen = torch.searchsorted(-f.cummin(-1).values, -y - REACH * deviation)
        return z[(risen.maximum(fallen) - 1).clamp(0, len(z) - 1)]

    low, high = first(table), -first(table.flip(-1))
    return low.minimum(high), low.maximum(high)


def curve_message(
    f: Callable[[Tensor], Tensor],
    y: Tensor,
    deviation: Tensor,
    bounds: tuple[Tensor, Tensor],
    belief: tuple[Tensor, Tensor],
    nodes: int,
) -> Message:
    """Of L(p) = integral of N(z; p, tau_p) N(y; f(z), deviation^2) dz, with `belief` = (p, tau_p).

    The midpoint rule spans the z that both factors allow. Where f moves by much more than the
    noise from one node to the next, as a link that folds back may, the noise is widened to suit.
    """
    p, tau_p = belief[0], belief[1][:, None]
    nearest, reach = p.clamp(*bounds), WINDOW * tau_p.sqrt()
    low, high = bounds[0].maximum(nearest - reach), bounds[1].minimum(nearest + reach)
    step = (high - low) / nodes
    z = low + step * (torch.arange(nodes, device=p.device) + 0.5).view(nodes, 1, 1)
    values, away = f(z), z - p
    moves = values.diff(dim=0).abs() / WIDEST_STEP
    width = torch.cat([moves[:1], moves]).maximum(deviation)
    mass = (-(((y - values) / width).square() + away.square() / tau_p) / 2).exp() / width
    value, mean, square = (part.sum(0) for part in (mass, mass * away, mass * away.square()))
    scale = step / (2 * math.pi * tau_p.sqrt())
    second = (square / tau_p - value) / tau_p
    return message_of(scale * value, scale * mean / tau_p, scale * second)


def message_of(value: Tensor, first: Tensor, second: Tensor) -> Message:
    """From each reading's L, L' and L'' in p. The evidence is the plain log-likelihood."""
    value = value + KNOWN_FLOOR
    s_hat = first / value
    return Message(s_hat, (s_hat.square() - second / value).mean(1), value.log().sum(1))
