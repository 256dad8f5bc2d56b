"""A folder of files as one stack."""

import logging
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from simdm_exp.data import catalogue, rasters
from simdm_exp.data.dicom import in_series_order
from simdm_exp.data.formats import FRAMES, TABLES, format_of
from simdm_exp.data.listing import in_natural_order, is_clutter, report_passed_over
from simdm_exp.data.text import progress
from simdm_exp.errors import UserError
from simdm_exp.files import written_by_recovery

log = logging.getLogger(__name__)

Member = tuple[np.ndarray, bool]  # and whether it is negated, as in `rasters.Pages`


def read_folder(folder: Path, read: Callable[[Path], Member]) -> np.ndarray:
    """Its files of the commonest kind, stacked in natural order: p2 comes before p10."""
    files, negated = members(folder), []
    are_images = format_of(files[0]) == "image"

    def arrays() -> Iterator[np.ndarray]:
        first = None
        with progress(folder, len(files), "file") as bar:
            for file in files:
                array, is_negated = read(file)
                negated.append(is_negated)
                if not are_images:
                    array = np.atleast_1d(array.squeeze()).astype(np.result_type(array, float))
                first = array if first is None else first
                if (array.shape[:2], array.dtype) != (first.shape[:2], first.dtype):
                    raise UserError(
                        f"{file} is {rasters.describe(array)}, but {files[0].name} is "
                        f"{rasters.describe(first)}. Keep only files of one kind in the folder."
                    )
                yield array
                bar.update()

    with _each_choice_told_once():
        stack = rasters.stack_pages(arrays(), len(files), folder)
    log.info("Read %d files in %s, %s to %s.", len(files), folder, files[0].name, files[-1].name)
    return rasters.Pages(stack, np.array(negated)).levelled()


def members(folder: Path) -> list[Path]:
    try:
        ours = written_by_recovery(folder)
        files = [f for f in folder.iterdir() if f.is_file() and not is_clutter(f.name)]
    except OSError as error:
        raise UserError(f"Cannot read {folder}: {error.strerror}. Check the path.") from error
    kinds = {file: _kind(file) for file in sorted(files) if file.name not in ours}
    usual = _usual(Counter(kinds.values()), folder)
    report_passed_over(folder, [file.name for file in kinds if kinds[file] != usual])
    chosen = in_natural_order(file for file in kinds if kinds[file] == usual)
    return in_series_order(chosen) if usual[0] == "DICOM" else chosen


def _kind(file: Path) -> tuple[str, str]:
    """Its format, if it has one that is read, and what else sets it apart."""
    name = format_of(file) or ""
    return name, "" if name in FRAMES else file.suffix.lower()


def _usual(counts: Counter[tuple[str, str]], folder: Path) -> tuple[str, str]:
    """An instrument's own files outweigh as many previews or notes, and a few more."""

    def weight(kind: tuple[str, str]) -> tuple[int, bool, bool]:
        factor = 3 if kind[0] in ("FITS", "DICOM", "TDMS") else 1
        return factor * counts[kind], kind[0] not in TABLES, kind[0] != "image"

    if not (readable := sorted(kind for kind in counts if kind[0])):
        raise UserError(f"{folder} holds no images or arrays. Give the folder that has them.")
    usual, (commonest, count) = max(readable, key=weight), counts.most_common(1)[0]
    if usual[0] == "image" and not commonest[0] and count > 2 * counts[usual]:
        raise UserError(
            f"{folder} holds {count} {commonest[1] or 'unmarked'} files, which cannot be read, and "
            f"{counts[usual]} of images. Convert them, or give the images a folder of their own."
        )
    return usual


@contextmanager
def _each_choice_told_once() -> Iterator[None]:
    told = set()

    def is_new(record: logging.LogRecord) -> bool:
        choice = tuple(record.args or ())[1:]  # all but the file
        new = choice not in told
        told.add(choice)
        return new

    catalogue.log.addFilter(is_new)
    try:
        yield
    finally:
        catalogue.log.removeFilter(is_new)
