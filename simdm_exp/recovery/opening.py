"""From the user's way of giving an instrument to its `Apparatus`."""

from typing import Any

import torch

from simdm_exp.errors import UserError
from simdm_exp.recovery.apparatus import Apparatus
from simdm_exp.recovery.from_identity import open_identity
from simdm_exp.recovery.from_matrix import open_masks, open_matrix
from simdm_exp.recovery.from_patterns import open_patterns
from simdm_exp.recovery.from_psf import open_psf
from simdm_exp.recovery.options import Options


def is_identity(matrix: Any) -> bool:
    return isinstance(matrix, str) and matrix == "identity"


def open_apparatus(matrix: Any, y: Any, options: Options, device: torch.device) -> Apparatus:
    """`matrix` may be an `Apparatus` already, as for a slice or a tile."""
    if isinstance(matrix, Apparatus):
        return matrix
    forms = {
        "matrix": matrix,
        "psf": options.psf,
        "patterns": options.patterns,
        "masks": options.masks,
    }
    given = [name for name, value in forms.items() if value is not None]
    if len(given) != 1:
        found = f"not {' and '.join(given)}" if given else "since A is None"
        raise UserError(f"Give one of {', '.join(forms)}, {found}.")
    if is_identity(matrix):
        return open_identity(y, options, device)
    if options.bin != 1 and options.psf is None:
        raise UserError("bin= goes with psf=, matrix=identity or a CT scan. Leave it out.")
    if matrix is not None:
        return open_matrix(matrix, y, options, device)
    opener = {"psf": open_psf, "patterns": open_patterns, "masks": open_masks}[given[0]]
    return opener(y, options, device)
