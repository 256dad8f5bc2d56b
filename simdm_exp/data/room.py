"""Refusing a file that would not fit in memory, before it is loaded."""

from pathlib import Path

import torch

from simdm_exp.hardware import require_memory


def require_room(size: float, source: Path | str) -> None:
    if size > 2**20:  # asking the system costs more than loading less
        remedy = "Save it as .npy, which is read in place."
        require_memory(size, torch.device("cpu"), f"Loading {source}", remedy)
