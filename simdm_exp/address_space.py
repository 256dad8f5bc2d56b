"""Running under `ulimit -v`, where native libraries abort or hang instead of raising an error."""

import os
import subprocess
import sys

from simdm_exp.errors import UserError

GB = 10**9
# The libraries reserve far more addresses than memory, and more for every thread.
AMPLE, AMPLE_PER_CORE = 6 * GB, GB // 5
TRIAL = (
    "import torch, scipy.linalg, scipy.io, pandas, h5py, matplotlib.figure, numpy as np\n"
    "spare = np.empty(2**28, np.uint8)\n"
    "for x in np.ones((512, 512)), torch.ones(512, 512): (x @ x + x).sum()"
)
LONGEST_TRIAL = 60  # seconds


def limit() -> int | None:
    """In bytes, the lower of `ulimit -v` and `ulimit -d`."""
    if sys.platform == "win32":
        return None
    import resource

    limits = (resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA))
    return min((size for size in limits if size != resource.RLIM_INFINITY), default=None)


def advice() -> str:
    return f"ulimit allows this process {(limit() or 0) / GB:.1f} GB. Raise it with ulimit -v."


def require_room_for_libraries() -> None:
    """Under a tight limit, load them first in a process whose failure can be put into words."""
    size = limit()
    if size is None or size > AMPLE + AMPLE_PER_CORE * (os.cpu_count() or 1):
        return
    try:
        command = [sys.executable, "-P", "-c", TRIAL]
        subprocess.run(command, capture_output=True, check=True, timeout=LONGEST_TRIAL)
    except (subprocess.SubprocessError, OSError) as error:
        raise UserError(f"There is too little memory to load PyTorch: {advice()}") from error
