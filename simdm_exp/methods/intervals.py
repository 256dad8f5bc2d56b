"""What a reading says of z = A x / ||x||, to a method that is told an increasing link."""

import torch
from torch import Tensor

from simdm_exp.errors import UserError
from simdm_exp.sensing.links import Link, Quantizer

REACH = 1e3  # no |z| is larger


def require_increasing(link: Link, title: str) -> None:
    if (link(torch.linspace(-6, 6, 97, device="cpu")).diff() < 0).any():
        raise UserError(f"{title} needs an increasing link. Use method=sim_amp for this one.")


def intervals_of_link(link: Link, y: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """(low, high, variance): z plus Gaussian noise of that variance lies in [low, high].

    That is exact for a quantiser. A smooth link is inverted, and its noise carried over to z.
    """
    y, floor = y.double(), 1e-6
    variance = link.noise_variance(y)
    if isinstance(link, Quantizer):
        return *link.cell(y), variance + floor
    margin = 2 * variance.sqrt() + floor
    low, high = _invert(link, y - margin), _invert(link, y + margin)
    # A reading within noise of the link's limit bounds z on one side only.
    limits = link(y.new_tensor([-REACH, REACH]))
    below, above = y - margin <= limits[0], y + margin >= limits[1]
    edge = _invert(link, torch.where(above, limits[1] - margin, limits[0] + margin))
    middle = torch.where(below | above, edge, (low + high) / 2)
    spread = torch.where(below | above, variance.sqrt() / link.slope(edge), (high - low) / 4)
    return (
        middle.masked_fill(below & ~above, -torch.inf),
        middle.masked_fill(above, torch.inf),
        spread.nan_to_num(0).clamp(max=REACH) ** 2 + floor,
    )


def _invert(link: Link, y: Tensor) -> Tensor:
    z, step = torch.zeros_like(y), REACH / 2
    for _ in range(45):
        z, step = z + step * torch.sign(y - link(z)), step / 2
    return z
