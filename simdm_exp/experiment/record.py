"""The run record on disk. docs/records.md describes the format.

Each finished batch is one file in parts/, written atomically and never changed; everything else in
the folder is derived from the parts. So a kill loses at most the batch under way, and any number
of jobs can share a folder.
"""

import csv
import io
import json
import logging
import time
import uuid
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import torch
import yaml
from filelock import FileLock
from safetensors import SafetensorError, safe_open
from safetensors.torch import save
from torch import Tensor

from simdm_exp.data.images import save_png, to_picture, to_unit
from simdm_exp.errors import UserError
from simdm_exp.files import atomic, write_text
from simdm_exp.report.summary import FORMAT_VERSION, METRICS
from simdm_exp.report.text import csv_text

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Identity:
    """What must be unchanged for an image's stored result to be used again."""

    id: str
    sha256: str  # of the pixels that were measured
    label: int | None


@dataclass(frozen=True)
class Row:
    image: Identity
    diverged: bool
    scores: dict[str, float]
    lpips_variant: str | None
    nfe: float
    seconds: float
    hardware: str
    tf32: bool | None = None  # None in older records, which left it to torch's defaults
    sign_right: bool | None = None  # under an even link: whether x was closer than -x
    compact_nfe: float = 0  # evaluations of the compact prior in a relay, beside `nfe`


class Record:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.lock = FileLock(folder / ".lock")
        self._seen: set[Path] = set()
        self._newest: dict[str, tuple[Path, int, Row]] = {}

    def finished(self, images: Sequence[Identity]) -> dict[Identity, Row]:
        """The stored rows of those images, in their order, whichever job wrote them."""
        for part in set((self.folder / "parts").glob("[!.]*.safetensors")) - self._seen:
            self._seen.add(part)
            for index, row in enumerate(_read_rows(part)):
                if row.image.id not in self._newest or self._newest[row.image.id][0] < part:
                    self._newest[row.image.id] = (part, index, row)
        rows = {row.image: row for _, _, row in self._newest.values()}
        return {image: rows[image] for image in images if image in rows}

    def add(self, rows: Sequence[Row], estimates: Tensor) -> None:
        for row in rows:
            self.picture(row.image).unlink(missing_ok=True)  # it may show an older image
        header = json.dumps({"format_version": FORMAT_VERSION, "rows": [asdict(r) for r in rows]})
        part = self.folder / "parts" / f"{time.time_ns():020d}-{uuid.uuid4().hex[:8]}.safetensors"
        with atomic(part) as scratch:
            scratch.write_bytes(save({"estimates": estimates.contiguous()}, {"simdm": header}))

    def estimates(self, images: Sequence[Identity]) -> Tensor:
        """The unclipped estimates of finished images, in [-1, 1]."""
        found = []
        for image in images:
            part, index, _ = self._newest[image.id]
            with safe_open(part, framework="pt") as file:
                found.append(file.get_slice("estimates")[index : index + 1])
        return torch.cat(found)

    def picture(self, image: Identity) -> Path:
        return self.folder / "reconstructions" / f"{image.id}.png"

    def write_config(self, settings: dict[str, Any]) -> None:
        text = yaml.safe_dump(settings, sort_keys=False, allow_unicode=True)
        write_text(self.folder / "config.yaml", text)

    def write_derived(self, rows: Sequence[Row], summary: dict[str, Any]) -> None:
        """The pictures, metrics.csv and summary.json. Hold the lock."""
        for row in rows:
            if not row.diverged and not self.picture(row.image).exists():
                save_png(
                    to_picture(to_unit(self.estimates([row.image])[0])), self.picture(row.image)
                )
        table = io.StringIO()
        writer = csv.writer(table, lineterminator="\n")
        signed = any(row.sign_right is not None for row in rows)
        writer.writerow(["image", *METRICS, "diverged", *["sign_right"] * signed])
        for row in rows:
            scores = (f"{row.scores[name]:.6f}" if name in row.scores else "" for name in METRICS)
            sign = ["" if row.sign_right is None else int(row.sign_right)] * signed
            writer.writerow([csv_text(row.image.id), *scores, int(row.diverged), *sign])
        write_text(self.folder / "metrics.csv", table.getvalue())
        write_text(
            self.folder / "summary.json", json.dumps(summary, indent=1, allow_nan=False) + "\n"
        )

    def drop_other_pictures(self, images: Sequence[Identity]) -> None:
        """Remove the pictures of images that have left the data set. Their parts remain."""
        current = {self.picture(image) for image in images}
        for image in (row.image for _, _, row in self._newest.values()):
            if self.picture(image) not in current:
                self.picture(image).unlink(missing_ok=True)


def _read_rows(part: Path) -> list[Row]:
    try:
        with safe_open(part, framework="pt") as file:
            header = json.loads(file.metadata()["simdm"])
    except (OSError, SafetensorError, ValueError, KeyError, TypeError):
        log.warning("%s is damaged; its images are recovered again.", part)
        return []
    if header["format_version"] > FORMAT_VERSION:
        raise UserError(
            f"{part} was written by a newer simdm. Upgrade, or choose another output_dir."
        )
    return [Row(**row | {"image": Identity(**row["image"])}) for row in header["rows"]]
