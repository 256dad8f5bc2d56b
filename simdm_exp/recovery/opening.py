"""From the user's way of giving an instrument to its `Observation`."""

from functools import partial
from typing import Any

import torch

from simdm_exp.errors import UserError
from simdm_exp.recovery._observation import Observation
from simdm_exp.recovery.from_identity import open_identity
from simdm_exp.recovery.from_matrix import open_masks, open_matrix
from simdm_exp.recovery.from_patterns import open_patterns
from simdm_exp.recovery.from_psf import open_psf
from simdm_exp.recovery.options import Options
from simdm_exp.recovery.photons import Opener, open_counter, recognised


def is_identity(matrix: Any) -> bool:
    return isinstance(matrix, str) and matrix == "identity"


def open_observation(matrix: Any, y: Any, options: Options, device: torch.device) -> Observation:
    """`matrix` may be an `Observation` already, as for a slice or a tile."""
    if isinstance(matrix, Observation):
        return matrix
    framed = is_identity(matrix) or options.psf is not None
    forms: dict[str, tuple[Any, Opener]] = {
        "matrix": (matrix, open_identity if framed else partial(open_matrix, matrix)),
        "psf": (options.psf, open_psf),
        "patterns": (options.patterns, open_patterns),
        "masks": (options.masks, open_masks),
    }
    given = {name: opener for name, (value, opener) in forms.items() if value is not None}
    if len(given) != 1:
        found = f"not {' and '.join(given)}" if given else "since A is None"
        raise UserError(f"Give one of {', '.join(forms)}, {found}.")
    (opener,) = given.values()
    known = options.calibration.findings if options.calibration else {}
    if options.link_name == "photons":
        return open_counter(opener, y, options, device, framed, known)
    observation = opener(y, options, device)
    if options.calibration and "photon_step" not in known:
        return observation
    return recognised(observation, options, known) or observation
