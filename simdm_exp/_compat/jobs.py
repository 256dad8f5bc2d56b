"""Released parts of a recovery's job."""

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

from matplotlib.figure import Figure
from tqdm import tqdm

from simdm_exp.recovery.figures import Gallery
from simdm_exp.recovery.folder import sole_use
from simdm_exp.recovery.output import fill_folder
from simdm_exp.recovery.result import Recovery
from simdm_exp.recovery.scan_options import ScanOptions
from simdm_exp.recovery.task import Task

SHARED_OPTIONS = ("check", "device", "label", "precision", "seed", "strength")
SPENT = {
    *ScanOptions.model_fields,
    *("shape", "bin", "dark", "flat", "missing", "link", "increasing", "same_sensor", "y_column"),
}


def batches(self: Task, judged: bool = True) -> Iterator[Recovery]:
    for piece in tqdm(range(self.pieces), unit="batch", delay=2, disable=None):
        yield self.solve(piece, judged)


sign = property(lambda self: self.sensor.sign)
response = property(lambda self: self.sensor.response)


def write_recovery(recovery: Recovery, folder: Path) -> str:
    """Write the files, and return a short report for the terminal."""
    return write_batches([recovery], folder)


def write_batches(batches: Iterable[Recovery], folder: Path, expected: int = 1) -> str:
    """As `write_recovery`. Whatever stops the work, the finished batches are on disk.

    The names of the `expected` pictures are claimed first, so a clash costs no work.
    """
    with sole_use(folder):
        return fill_folder(batches, folder, expected)


def plot_link(recovery: Recovery) -> Figure:
    return Gallery().add(recovery).links()


class Reading(NamedTuple):
    """One way to take a stack's axes."""

    patterns: Any  # (m, channels, height, width), as a view
    interleaved: bool
    last: bool  # whether the last axis counts the patterns

    @property
    def shape(self) -> tuple[int, ...]:
        channels, height, width = self.patterns.shape[1:]
        if channels == 1:
            return height, width
        return (height, width, channels) if self.interleaved else (channels, height, width)
