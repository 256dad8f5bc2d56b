"""Which of a folder's files count, and saying which do not."""

import logging
import os
import re
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path, PurePosixPath

from natsort import natsorted, ns

from simdm_exp.files import written_by_recovery

log = logging.getLogger(__name__)

SYSTEM_NAMES = ("__MACOSX", "@eaDir", "Thumbs.db", "desktop.ini")
PAPERWORK = re.compile(r"(readme|licen[sc]e|credits)(\.md|\.txt)?", re.IGNORECASE)
# The files by which a run's record and a sweep's summary are known.
RESULTS = ({"config.yaml", "summary.json"}, {"multirun.yaml"}, {"summary.csv", "heatmap.png"})


def is_clutter(name: str) -> bool:
    """Whether a relative path is hidden, an operating system's own, or a folder's paperwork."""
    parts = PurePosixPath(name).parts
    hidden = any(part.startswith((".", "~$")) or part in SYSTEM_NAMES for part in parts)
    return hidden or not parts or bool(PAPERWORK.fullmatch(parts[-1]))


def in_natural_order(files: Iterable[Path]) -> list[Path]:
    """p2 before p10. A dash that only some of the numbers have is a minus sign, as in tilt_-60."""
    files = natsorted(files, lambda file: (str(file.parent), file.stem), alg=ns.IGNORECASE)
    start = os.path.commonprefix([file.stem for file in files])  # noqa: RUF071 (not paths)
    numbers = [re.match(r"[-+]?\d+(\.\d+)?", file.stem[len(start) :]) for file in files]
    values = [float(number[0]) for number in numbers if number]
    if len(values) < len(files) or min(values, default=0) >= 0 or start[-1:].isdigit():
        return files
    return [files[index] for index in sorted(range(len(files)), key=values.__getitem__)]


def walk(root: Path) -> Iterator[str]:
    """The files below `root`, without our own results, which must not become a run's images."""
    visited, ours = set(), set()
    for name, subfolders, files in os.walk(root, followlinks=True):
        folder = Path(name)
        is_result = folder != root and any(marks <= set(files) for marks in RESULTS)
        if is_result or folder.resolve() in visited:  # the latter by a link that leads back
            subfolders.clear()
            continue
        visited.add(folder.resolve())
        subfolders.sort()
        if folder != root:
            ours |= {folder / file for file in written_by_recovery(folder)}
        paths = (folder / file for file in files)
        yield from (path.relative_to(root).as_posix() for path in paths if path not in ours)


def report_passed_over(folder: Path, names: Sequence[str]) -> None:
    if names:
        more = f" and {len(names) - 3} more" if len(names) > 3 else ""
        log.warning(
            "In %s, passed over files of another kind: %s%s.", folder, ", ".join(names[:3]), more
        )
