"""Simulating a sensor."""

from collections.abc import Sequence

import torch
import torch.nn.functional as F
from torch import Tensor

from simdm_exp.errors import UserError
from simdm_exp.randomness import Noise
from simdm_exp.sensing.links import Link
from simdm_exp.sensing.operator import Operator


def require_measurable(operator: Operator, link: Link) -> None:
    if operator.is_complex and not link.even:
        raise UserError(
            "A sensor behind a complex A sees only |Ax|. "
            "Use measurement=magnitude or measurement=magnitude_bit, or a real operator."
        )


def measure(images: Tensor, operator: Operator, link: Link, seeds: Sequence[int]) -> Tensor:
    """y = f(A x / ||x||) for images in [-1, 1], as (batch, m).

    The product is taken in double precision and the noise is drawn on the CPU, so that neither
    the batch size nor the device can flip a bit.
    """
    require_measurable(operator, link)
    z = operator(F.normalize(images.to(operator.device).flatten(1).double()))
    return link.observe(z.cpu(), Noise(seeds, torch.device("cpu"))).float().to(operator.device)
