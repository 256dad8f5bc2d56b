"""The calibration of a method that is told the link, the noise and the image's norm."""

import torch
from torch import Tensor

from simdm_exp.errors import UserError
from simdm_exp.methods.base import Problem
from simdm_exp.methods.ours.pnp.calibration import Calibration, from_cells
from simdm_exp.methods.ours.pnp.cells import Cells
from simdm_exp.methods.ours.pnp.model import ReadingModel
from simdm_exp.sensing.links import Link, Quantizer

REACH = 1e3  # no |z| is larger


def require_increasing(link: Link, title: str) -> None:
    if (link(torch.linspace(-6, 6, 97, device="cpu")).diff() < 0).any():
        raise UserError(f"{title} needs an increasing link. Use method=sim_amp for this one.")


def told(model: ReadingModel, problem: Problem, offset: float) -> Calibration:
    """For one image, with y = f(A x / ||x||)."""
    assert problem.link is not None
    assert problem.norms is not None
    low, high, noise = cells_of_link(problem.link, problem.y)
    norm = problem.norms.double()
    return from_cells(model, Cells(norm * low, norm * high, norm**2 * noise), offset)


def cells_of_link(link: Link, y: Tensor) -> Cells:
    y, floor = y.double(), 1e-6
    variance = link.noise_variance(y)
    if isinstance(link, Quantizer):
        return Cells(*link.cell(y), variance + floor)
    margin = 2 * variance.sqrt() + floor
    low, high = _invert(link, y - margin), _invert(link, y + margin)
    # A reading within noise of the link's limit bounds z on one side only.
    limits = link(y.new_tensor([-REACH, REACH]))
    below, above = y - margin <= limits[0], y + margin >= limits[1]
    edge = _invert(link, torch.where(above, limits[1] - margin, limits[0] + margin))
    middle = torch.where(below | above, edge, (low + high) / 2)
    spread = torch.where(below | above, variance.sqrt() / link.slope(edge), (high - low) / 4)
    return Cells(
        middle.masked_fill(below & ~above, -torch.inf),
        middle.masked_fill(above, torch.inf),
        spread.nan_to_num(0).clamp(max=REACH) ** 2 + floor,
    )


def _invert(link: Link, y: Tensor) -> Tensor:
    z, step = torch.zeros_like(y), REACH / 2
    for _ in range(45):
        z, step = z + step * torch.sign(y - link(z)), step / 2
    return z
