"""An operator that is held on one device, for a run on another."""

import logging
from functools import cached_property

import torch
from torch import Tensor

from simdm_exp.sensing.operator import Operator

log = logging.getLogger(__name__)

SHARED_TRAITS = ("is_complex", "orthogonal_rows", "frame_rows", "removed_mean", "unit")


class Transferred(Operator):
    """Each product is taken on the device of `held`, and its result is brought back."""

    def __init__(self, held: Operator, device: torch.device) -> None:
        super().__init__(held.m, held.n, device)
        self.held = held
        vars(self).update({trait: getattr(held, trait) for trait in SHARED_TRAITS})

    @cached_property
    def iid(self) -> bool:
        stated = type(self.held).iid
        return stated if isinstance(stated, bool) else not self.departure_from_iid

    def _forward(self, x: Tensor) -> Tensor:
        return self.held(x.to(self.held.device)).to(self.device)

    def _adjoint(self, g: Tensor) -> Tensor:
        return self.held.adjoint(g.to(self.held.device)).to(self.device)

    def _row_energy(self) -> Tensor:
        return self.held.row_energy.to(self.device)


def on_device(operator: Operator, device: torch.device) -> Operator:
    """The operator itself, if it is on that kind of device already."""
    if torch.device(operator.device).type == device.type:
        return operator
    log.info("A is held on %s, so its products are taken there.", operator.device)
    return Transferred(operator, device)
