"""What `simdm-recover` writes."""

from collections.abc import Iterable
from contextlib import closing
from pathlib import Path

import torch

from simdm_exp.data.images import save_png, to_picture
from simdm_exp.files import OTHER_SIGN
from simdm_exp.recovery.figures import Gallery
from simdm_exp.recovery.folder import OVERVIEW, OutputFolder
from simdm_exp.recovery.jobs.spools import EntrySpool, PictureSpool
from simdm_exp.recovery.result import Recovery
from simdm_exp.recovery.summary import Tally, entries, picture_name
from simdm_exp.report.plots import save_figure
from simdm_exp.signals import uninterrupted
from simdm_exp.terminal import printable

CALIBRATION = "calibration.npz"


def fill_folder(batches: Iterable[Recovery], folder: Path, expected: int) -> str:
    """Write the files, and return a short report. The caller has the `sole_use` of the folder.

    Whatever stops the work, the finished batches are on disk. The names of the `expected` pictures
    are claimed first, so a clash costs no work.
    """
    others = *OVERVIEW, "report.png", "values.tif", CALIBRATION
    out = OutputFolder(folder, [*map(picture_name, range(expected)), *others])
    with closing(_Overview(folder)) as overview:
        try:
            for batch in batches:
                _add(batch, overview, out)
                del batch  # or it would be held while the next is solved
        finally:
            with uninterrupted():
                report = overview.write(out) if overview.count else ""
    return report


def _add(batch: Recovery, overview: "_Overview", out: OutputFolder) -> None:
    pictures = {}
    for index, (image, mirrored) in enumerate(zip(batch.images, batch.mirrored, strict=True)):
        name = picture_name(overview.count + index)
        pictures[name] = image
        pictures |= {f"{OTHER_SIGN}/{name}": 1 - image} if mirrored else {}
    if not overview.count:
        out.reserve(pictures)  # while an earlier run is still whole
    with uninterrupted():
        # It comes first, since this run may have been given the one that is about to be removed.
        if not overview.count and (sensor := batch.calibration[0]):
            with out.file(CALIBRATION) as path, path.open("wb") as file:
                sensor.save(file)
        overview.add(batch)
        for name, image in pictures.items():
            with out.file(name) as path:
                save_png(to_picture(torch.from_numpy(image)), path)


class _Overview:
    """The files that are about all pictures. Until the end, what they hold waits on the disk."""

    def __init__(self, folder: Path) -> None:
        self._images, self._values = PictureSpool(folder), PictureSpool(folder)
        self._entries = EntrySpool(folder)
        self._gallery, self._tally = Gallery(), Tally()

    @property
    def count(self) -> int:
        return self._tally.count

    def add(self, batch: Recovery) -> None:
        self._images.add(batch.images)
        self._values.add(batch.values)
        self._entries.add(entries(batch, self.count))
        self._gallery.add(batch)
        self._tally.add(batch)

    def write(self, out: OutputFolder) -> str:
        for name, write in (
            ("images.npy", self._images.write_npy),
            ("values.tif", self._values.write_tiff),
            ("diagnostics.json", self._entries.write_json),
        ):
            with out.file(name) as path:
                write(path, self.count)
        for name, plot in (("link.png", self._gallery.links), ("report.png", self._gallery.report)):
            with out.file(name) as path:
                save_figure(plot(), path)
        return printable("\n".join([*self._tally.lines(), f"Written to {out.path}"]))

    def close(self) -> None:
        for spool in (self._images, self._values, self._entries):
            spool.close()
