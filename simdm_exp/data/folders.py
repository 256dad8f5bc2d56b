"""Data sets that are simply image files: the user's folder, the demo pictures and FFHQ."""

import zipfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from simdm_exp.data import _ffhq
from simdm_exp.data._needs import Need, needing
from simdm_exp.data.downloads import cache_folder, fetch
from simdm_exp.data.samples import Sample, first_of, list_images
from simdm_exp.errors import UserError

DEMO = Path(__file__).parent / "demo"
_DEMO_VALIDATION = DEMO.with_name("demo_validation")


def folder(root: Path | None, limit: int | None) -> list[Sample]:
    if root is None:
        raise UserError("dataset=folder needs your images. Add dataset.root=FOLDER.")
    return first_of(list_images(root), limit)


def demo(root: Path | None, limit: int | None) -> list[Sample]:
    return folder(root or DEMO, limit)


def _fetch_zip(url: str) -> Path:
    return fetch(url, cache_folder() / "test-ffhq.zip", zipfile.is_zipfile)


def _ffhq_needs(root: Path | None, limit: int | None, url: str) -> Iterator[Need]:
    if root:
        return
    if not url.startswith("hf://"):
        yield Need("a zip file of FFHQ faces", partial(_fetch_zip, url))
    elif count := len(_ffhq.lacking_faces(limit)):
        title = f"{count} FFHQ face{'s' * (count > 1)}"
        locate = partial(_ffhq.held_out_faces, url, limit)
        yield Need(title, locate, count * _ffhq.BYTES_PER_ORIGINAL)


@needing(_ffhq_needs)
def ffhq(root: Path | None, limit: int | None, url: str) -> list[Sample]:
    """The faces in `root`, or else those at `url`: a Hugging Face folder, or any zip file."""
    if not root and url.startswith("hf://"):
        return _ffhq.held_out_faces(url, limit)
    faces = folder(root or _fetch_zip(url), limit)
    _ffhq.warn_of_training_faces(faces)
    return [_ffhq.Face(*face) for face in faces]


def _own_validation(loader: object, count: int | None, **settings: str) -> list[Sample] | None:
    """The validation images of a download that has no others than those reported, or None."""
    if loader is demo:
        return list_images(_DEMO_VALIDATION)[:count]
    if loader is ffhq and settings["url"].startswith("hf://"):
        return _ffhq.validation_faces(settings["url"], count)
    return None
