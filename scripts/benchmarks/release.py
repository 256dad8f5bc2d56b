"""An earlier release's results on the same problems, from this repository's own history."""

import os
import pickle
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

RELEASE = "c18b4cf"
ROOT = Path(__file__).parents[2]
WORKER = """
import logging, pickle, sys
from simdm_exp import recover
logging.disable(logging.WARNING)
def solve(matrix, y, options):
    try:
        return recover(matrix, y, **options)
    except ValueError:
        return None
pickle.dump([solve(*call) for call in pickle.load(sys.stdin.buffer)], sys.stdout.buffer)
"""

Call = tuple[Any, np.ndarray, dict[str, Any]]


def released(calls: Sequence[Call]) -> list[np.ndarray | None]:
    """The pictures of `recover(matrix, y, **options)`, or None where the release refuses."""
    with TemporaryDirectory() as folder:
        tree = subprocess.check_output(["git", "archive", RELEASE, "simdm_exp", "conf"], cwd=ROOT)
        subprocess.run(["tar", "-x"], input=tree, cwd=folder, check=True)
        answer = subprocess.check_output(
            [sys.executable, "-c", WORKER],
            input=pickle.dumps(list(calls)),
            cwd=folder,
            env=os.environ | {"PYTHONPATH": folder},
        )
    return pickle.loads(answer)
