"""A sensor that sees the picture directly."""

from typing import Any

import torch

from simdm_exp.recovery.apparatus import Apparatus
from simdm_exp.recovery.from_psf import open_psf
from simdm_exp.recovery.options import Options


def open_identity(y: Any, options: Options, device: torch.device) -> Apparatus:
    return open_psf(y, options.model_copy(update={"psf": torch.ones(1, 1)}), device)
