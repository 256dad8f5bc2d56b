"""What is believed of a sensor's inverse link g before its readings are seen."""

import math

import torch
from torch import Tensor

GAPS, CENTRES = 18, 9
MOST_RATE = 16  # of sinh, over the range of the readings
ABOUT_ZERO = 0.4  # the belief that a power law starts exactly where the reading is 0


def usual_shapes(y: Tensor, logarithmic: bool = False) -> tuple[Tensor, Tensor]:
    """The rises of g between the sorted readings y, for curves that sensors have, and their shares.

    Round exponents matter: they carry a curve out to the few largest readings, which cannot.
    `logarithmic` adds amplifiers that compress both signs of a reading, as arcsinh does.
    """
    span, middle = y[-1] - y[0], y[len(y) // 3 : len(y) - len(y) // 3]
    bulk = float((middle[-1] - middle[0]) / span) or 1.0
    gaps = span * torch.logspace(math.log10(bulk) - 3, 0, GAPS, device=y.device)[:, None]
    above_floor, below_ceiling = y - y[0] + gaps, y[-1] - y + gaps
    centres = middle[torch.linspace(0, len(middle) - 1, CENTRES, device=y.device).long()]
    off_centre = y - centres[:, None, None]
    u = (y - y[0]) / span

    def both_ends(power: float) -> Tensor:
        return _power(above_floor, power)[:, None] - _power(below_ceiling, power)

    def expanding(distance: Tensor) -> list[Tensor]:
        widths = torch.cat([gaps * 1e-3, gaps])[::2]
        cube = distance * (distance**2 + widths**2) ** (-1 / 3)
        return [cube, cube, (distance / gaps).asinh()]

    def power_laws(distance: Tensor) -> list[Tensor]:
        return [_power(distance, power) for power in (0, 0, 1 / 3, 1 / 2, 2, 2.2)]

    def knee(distance: Tensor) -> list[Tensor]:
        """Straight, until it comes within this share of the range of its limit."""
        return [distance / w + (-(-distance / w).expm1()).log() for w in (0.1 * span, 0.3 * span)]

    families = [
        (0.25, [both_ends(0), both_ends(0), both_ends(-1)]),  # tanh and the arctangent
        (0.1, [-_power(below_ceiling, power) for power in (0, -1, 0.5)]),  # saturation
        (0.1, [*knee(above_floor), *(-curve for curve in knee(below_ceiling))]),  # toe, shoulder
        (0.05, [(rate * u).exp() for rate in (1, 2, 3, 5)]),  # a logarithmic response
        (0.3 * (1 - ABOUT_ZERO), power_laws(above_floor)),  # exponential, square, gamma
        (0.2 * (1 - ABOUT_ZERO), expanding(off_centre)),  # cube and sinh
        (0.3 * ABOUT_ZERO, power_laws(y)) if y[0] > 0 else (0.2 * ABOUT_ZERO, expanding(y)),
    ]
    if logarithmic:
        rates = torch.linspace(1, MOST_RATE, 2 * MOST_RATE - 1, device=y.device)[:, None] / span
        families.append((0.1, [(rates * off_centre).sinh()]))
    rises, shares = [], []
    for share, kinds in families:
        for curves in kinds:
            rises.append(curves.diff().reshape(-1, len(y) - 1))
            shares.append(y.new_full((len(rises[-1]),), share / len(kinds) / len(rises[-1])))
    return torch.cat(rises), torch.cat(shares)


def _power(x: Tensor, power: float) -> Tensor:
    return x**power / power if power else x.log()
