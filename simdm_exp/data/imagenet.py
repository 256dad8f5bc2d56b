"""ImageNet Validation1K: one labelled validation image per class."""

import logging
import re
from functools import partial
from pathlib import Path, PurePosixPath

from simdm_exp.data._needs import Need, needing
from simdm_exp.data._pins import pin
from simdm_exp.data.downloads import cache_folder, fetch
from simdm_exp.data.samples import Sample, list_images
from simdm_exp.data.text import read_text
from simdm_exp.errors import UserError
from simdm_exp.files import user_path

log = logging.getLogger(__name__)

LIST_NAME = "imagenet_val_1k.txt"
ENTRY = re.compile(r"""[\s"']*([^"',;\t]+?\.[A-Za-z]+)[\s"',;|]+(\d+)(?:\.0+)?[\s"',;]*""")


def _images_folder(root: Path | None) -> Path:
    root = root or cache_folder() / "imagenet"
    if not root.exists():
        raise UserError(
            "ImageNet needs your own registration: get ILSVRC2012_img_val.tar from image-net.org "
            f"and unpack it into {root}, or set dataset.root to where it is."
        )
    return root


def _list_file(root: Path | None, list_path: str | None, url: str) -> Path:
    if list_path:
        return user_path(list_path)
    beside = (root or cache_folder() / "imagenet") / LIST_NAME
    return beside if beside.is_file() else fetch(url, cache_folder() / LIST_NAME)


def _needs(root: Path | None, limit: int | None, list_path: str | None, url: str) -> list[Need]:
    return [
        Need("ImageNet's validation images", partial(_images_folder, root)),
        Need("ImageNet's label list", partial(_list_file, root, list_path, url), pin(url).size),
    ]


@needing(_needs)
def imagenet(root: Path | None, limit: int | None, list_path: str | None, url: str) -> list[Sample]:
    """Evenly spaced entries of the list, since it is ordered by class and begins with animals."""
    root = _images_folder(root)
    list_file = _list_file(root, list_path, url)
    labels = read_labels(list_file)
    found = {PurePosixPath(sample.file).stem: sample for sample in list_images(root)}
    samples = [found[stem]._replace(label=label) for stem, label in labels.items() if stem in found]
    if not samples:
        raise UserError(
            f"{root} has none of the images in {list_file}, such as {next(iter(labels))}. "
            "Set dataset.root to the ILSVRC2012 validation images."
        )
    if len(samples) < len(labels):
        log.warning("%s has only %d of the %d listed images.", root, len(samples), len(labels))
    count = min(limit or len(samples), len(samples))
    return [samples[index * len(samples) // count] for index in range(count)]


def read_labels(file: Path) -> dict[str, int]:
    """Class by file stem, from lines of `name label`. A heading above them is passed over."""
    labels: dict[str, int] = {}
    for number, line in enumerate(read_text(file).splitlines(), 1):
        if match := ENTRY.fullmatch(line):
            labels[PurePosixPath(match[1]).stem] = int(match[2])
        elif labels and line.strip(" \t,;") and not line.startswith("#"):
            raise UserError(f"Line {number} of {file} is not a file name and a label. Correct it.")
    if not labels:
        raise UserError(f"{file} has no lines with a file name and a label. Give {LIST_NAME}.")
    return labels
