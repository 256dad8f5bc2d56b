"""A CT scan as a job: one piece for each slice."""

from pathlib import Path
from typing import Any

from simdm_exp.data.tomography import is_scan_file
from simdm_exp.errors import UserError
from simdm_exp.files import user_path
from simdm_exp.recovery.job import Job
from simdm_exp.recovery.options import Options
from simdm_exp.recovery.result import Recovery


def is_scan(matrix: Any, y: Any, options: Options) -> bool:
    """Whether an option of CT is given, or y is a scan's file and there is no other instrument."""
    if options.geometry is not None or options.angles is not None:
        return True
    others = (matrix, options.psf, options.patterns, options.masks)
    alone = all(other is None for other in others)
    return alone and isinstance(y, str | Path) and is_scan_file(user_path(y))


class Scan(Job):
    def __init__(self, y: Any, options: Options) -> None:
        raise UserError("CT scans cannot be read yet.")

    @property
    def pictures(self) -> int:
        raise NotImplementedError

    @property
    def pieces(self) -> int:
        raise NotImplementedError

    def solve(self, piece: int) -> Recovery:
        raise NotImplementedError
