"""Data sets that are simply image files: the user's folder, the demo pictures and FFHQ."""

import zipfile
from pathlib import Path

from simdm_exp.data.downloads import cache_folder, fetch
from simdm_exp.data.samples import Sample, first_of, list_images
from simdm_exp.errors import UserError

DEMO = Path(__file__).parent / "demo"


def folder(root: Path | None, limit: int | None) -> list[Sample]:
    if root is None:
        raise UserError("dataset=folder needs your images. Add dataset.root=FOLDER.")
    return first_of(list_images(root), limit)


def demo(root: Path | None, limit: int | None) -> list[Sample]:
    return folder(root or DEMO, limit)


def ffhq(root: Path | None, limit: int | None, url: str) -> list[Sample]:
    return folder(root or fetch(url, cache_folder() / "test-ffhq.zip", zipfile.is_zipfile), limit)
