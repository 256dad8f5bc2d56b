"""The compact prior as a stand-in for a large one, in the rounds that do not need its knowledge."""

from functools import cache

import torch
from torch import Tensor

from simdm_exp.errors import UserError
from simdm_exp.priors.base import Denoiser, OffsetPrior, Prediction
from simdm_exp.priors.compact import CompactPrior
from simdm_exp.settings import Shape


@cache
def shipped_prior(device: torch.device) -> CompactPrior:
    return CompactPrior().prepare(device)


class StandIn(Denoiser):
    """Its evaluations go to the named prior's `compact_evaluations`, and not to its NFE."""

    is_compact = True

    def __init__(self, named: Denoiser, device: torch.device) -> None:
        compact = shipped_prior(device)
        super().__init__(compact.fingerprint)
        self.compact: Denoiser = OffsetPrior(compact) if named.offset else compact
        self.named, self.offset, self.generation = named, named.offset, compact.generation

    def count(self, images: int) -> None:
        self.named.count_compact(images)

    def typical_norm(self, shape: Shape) -> float:
        return self.compact.typical_norm(shape)

    def _predict(self, x: Tensor, s: Tensor, labels: Tensor | None) -> Prediction:
        return self.compact.predict(x, s)


def nfe_after_relay(finishing_nfe: int | None, compact: bool) -> int | None:
    """What a prior spends after the compact one has opened, or None if there is no relay."""
    return None if compact else finishing_nfe


def stand_in_for(prior: Denoiser, shape: Shape, device: torch.device) -> StandIn | None:
    """None for a prior that is compact itself, or for pictures that only it can take."""
    if prior.is_compact:
        return None
    try:
        shipped_prior(device).check_shape(shape)
    except UserError:
        return None
    return StandIn(prior, device)
