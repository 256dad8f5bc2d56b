"""FFHQ's faces 00000 to 00099, which DPS's network was not trained on, at 256x256."""

import hashlib
import logging
import re
from collections.abc import Sequence
from contextlib import suppress
from functools import cache, partial
from pathlib import Path, PurePosixPath

from PIL import Image
from torch import Tensor
from tqdm import tqdm

from simdm_exp.data._needs import only_asking
from simdm_exp.data.downloads import Unavailable, cache_folder, fetch_from_hub, offline
from simdm_exp.data.images import decode, save_png
from simdm_exp.data.samples import Sample
from simdm_exp.errors import UserError
from simdm_exp.settings import Shape

log = logging.getLogger(__name__)

ORIGINAL, REDUCED = (1024, 1024), (256, 256)
BYTES_PER_ORIGINAL = 1_260_000  # on average
VALIDATION_NUMBERS, TRAINING_NUMBERS = range(100, 1000), range(1000, 50000)
HUB_FOLDER = re.compile(r"hf://datasets/([^/@]+/[^/@]+)(?:@([^/]+))?(?:/(.*))?")


class Face(Sample):
    def pixels(self, shape: Shape) -> Tensor:
        """An original is first reduced in one bicubic step, as the downloaded ones are."""
        picture = self.open()
        if picture.size == ORIGINAL and max(shape[1:]) <= REDUCED[0]:
            picture = _reduced(picture)
        return Sample(self.file, lambda: picture).pixels(shape)


def _reduced(original: Image.Image) -> Image.Image:
    return original.resize(REDUCED, Image.Resampling.BICUBIC)


@cache
def _hashes() -> dict[str, str]:
    """By each face's number, the SHA-256 of its 256x256x3 bytes."""
    lines = Path(__file__).with_name("ffhq_pixels.sha256").read_text().splitlines()
    return {number: digest for digest, number in map(str.split, lines)}


def _is_face(number: str, picture: Image.Image) -> bool:
    return hashlib.sha256(picture.tobytes()).hexdigest() == _hashes()[number]


def faces_folder() -> Path:
    return cache_folder() / "ffhq256"


def _file(number: str) -> Path:
    return faces_folder() / f"{number}.png"


def lacking_faces(limit: int | None) -> list[str]:
    """The numbers of those among the first `limit` that are not in the cache, whole."""

    def is_cached(number: str) -> bool:
        with suppress(UserError):
            return _file(number).is_file() and _is_face(number, decode(_file(number)))
        return False

    return [number for number in list(_hashes())[:limit] if not is_cached(number)]


def held_out_faces(url: str, limit: int | None) -> list[Sample]:
    """The first `limit`, from the cache or else from the hub's folder of originals at `url`."""
    lacking = lacking_faces(limit)
    quiet = not lacking or offline() or only_asking.get()
    for number in tqdm(lacking, desc="FFHQ", unit="face", disable=quiet):
        original = _fetch_original(url, number)
        if not _is_face(number, face := _reduced(decode(original))):
            raise UserError(
                f"{original} is not FFHQ's face {number}: at 256x256 its pixels have another "
                "hash. Delete it and try again, or give your own faces as dataset.root=FOLDER."
            )
        save_png(face, _file(number))
    files = map(_file, list(_hashes())[:limit])
    return [Sample(file.name, partial(decode, file)) for file in files]


def validation_faces(url: str, limit: int | None) -> list[Sample]:
    """Faces from 00100 on, which are held out too. Only the hub's revision pins them."""
    numbers = (f"{number:05d}" for number in VALIDATION_NUMBERS[:limit])
    files = [_file(number) for number in numbers]
    for file in (file for file in files if not file.is_file()):
        save_png(_reduced(decode(_fetch_original(url, file.stem))), file)
    return [Sample(file.name, partial(decode, file)) for file in files]


def _fetch_original(url: str, number: str) -> Path:
    if not (parts := HUB_FOLDER.fullmatch(url)):
        raise UserError(f"dataset.url={url} is not hf://datasets/OWNER/NAME@REVISION/FOLDER.")
    repository, revision, folder = parts.groups()
    name = str(PurePosixPath(folder or "", f"{number}.png"))
    try:
        return fetch_from_hub(repository, name, repo_type="dataset", revision=revision)
    except Unavailable as error:
        what = f"FFHQ's face {number} from the Hugging Face data set {repository}"
        remedy = (
            f"Give a folder of faces as dataset.root=FOLDER, or reduce it to 256x256 and save it "
            f"as {_file(number)}."
        )
        raise Unavailable(what, error.reason, remedy) from error


def warn_of_training_faces(faces: Sequence[Sample]) -> None:
    """By the first number in each file's name, as in 49000.png or img00049000.png."""
    numbers = {face.file: re.search(r"\d+", PurePosixPath(face.file).stem) for face in faces}
    if seen := [file for file, n in numbers.items() if n and int(n[0]) in TRAINING_NUMBERS]:
        log.warning(
            "%d of these %d faces, such as %s, are numbered 01000 to 49999. Those are the training "
            "images of model=dps_ffhq, so it would score too well on them. Faces 00000 to 00999 "
            "are held out.",
            len(seen),
            len(faces),
            seen[0],
        )
