"""What this machine has, as lines of a name and a text. Nothing is downloaded or loaded."""

import os
import platform
import re
from collections.abc import Callable, Iterator
from functools import partial
from importlib import metadata
from pathlib import Path

import torch
from pytorch_fid.inception import FID_WEIGHTS_URL
from torchvision.models import VGG16_Weights

from simdm_exp import __version__, hardware
from simdm_exp.components import choices, load_choice
from simdm_exp.data import _ffhq, cifar10, downloads, imagenet
from simdm_exp.errors import UserError, first_line
from simdm_exp.files import PARTIAL_PREFIX, sha256, user_path
from simdm_exp.hardware import GB
from simdm_exp.metrics.frechet import DINO
from simdm_exp.priors.checkpoints import torch_hub_file
from simdm_exp.priors.weight_files import SHIPPED

Lines = Iterator[tuple[str, str]]

LIBRARIES = "torch torchvision numpy scipy pillow diffusers huggingface-hub hydra-core torchmetrics"
VARIABLES = (
    "SIMDM_OFFLINE SIMDM_CACHE SIMDM_MIRROR SIMDM_LPIPS_WEIGHTS HF_ENDPOINT CUDA_VISIBLE_DEVICES "
    "PYTORCH_CUDA_ALLOC_CONF NVIDIA_TF32_OVERRIDE OMP_NUM_THREADS SSL_CERT_FILE"
)
DATA_FILES = {
    "cifar10": cifar10.ARCHIVE,
    "imagenet's label list": imagenet.LIST_NAME,
}


def versions() -> Lines:
    yield "simdm", __version__
    yield "python", f"{platform.python_version()} on {platform.platform()}"
    for name in LIBRARIES.split():
        try:
            yield name, metadata.version(name)
        except metadata.PackageNotFoundError:
            yield name, "not installed"
    yield "torch's CUDA", torch.version.cuda or "none: this is a CPU build"


def devices() -> Lines:
    cpu = torch.device("cpu")
    yield "cpu", f"{hardware.describe(cpu)}; {hardware.free_memory(cpu) / GB:.1f} GB free"
    if not torch.cuda.is_available():
        yield "cuda", hardware.why_no_gpu() or "none, and no NVIDIA driver"
        return
    for index in range(torch.cuda.device_count()):
        if fault := hardware.gpu_fault(index):
            yield f"cuda:{index}", f"unusable: {fault}"
            continue
        try:
            free, total = torch.cuda.mem_get_info(index)
            capability = ".".join(map(str, torch.cuda.get_device_capability(index)))
            text = f"compute capability {capability}; {free / GB:.1f} of {total / GB:.1f} GB free"
            yield f"cuda:{index}", f"{torch.cuda.get_device_name(index)}, {text}"
        except RuntimeError as error:
            yield f"cuda:{index}", f"unusable: {first_line(error)}"


def weights() -> Lines:
    from simdm_exp.priors.adm import Checkpoint
    from simdm_exp.priors.diffusers_models import locate_weights

    for file in sorted(SHIPPED.glob("*.safetensors")):
        yield file.stem, f"shipped, SHA-256 {sha256(file)[:16]}"
    for name in choices("model"):
        settings = load_choice("model", name).arguments
        if "url" in settings:
            checkpoint = Checkpoint(url=settings["url"], architecture=settings["architecture"])
            yield name, _whereabouts(checkpoint.locate)
        elif "pixel_rms" in settings and settings["path"]:
            yield name, _whereabouts(partial(locate_weights, settings["path"]))
    named = user_path(os.environ.get("SIMDM_LPIPS_WEIGHTS", ""))
    vgg = partial(torch_hub_file, VGG16_Weights.IMAGENET1K_V1.url)
    yield "LPIPS", _whereabouts((lambda: named) if named.name else vgg)
    yield "FID", _whereabouts(partial(torch_hub_file, FID_WEIGHTS_URL))
    yield "DINOv2", _whereabouts(partial(downloads.fetch_from_hub, DINO, "model.safetensors"))


def data() -> Lines:
    cache = downloads.cache_folder()
    yield "cache", _short(cache)
    for name, file_name in DATA_FILES.items():
        yield name, _whereabouts(partial(Path, cache, file_name))
    faces = len(list(_ffhq.faces_folder().glob("[0-9]*.png")))
    yield "ffhq", f"{faces} faces cached, {_short(_ffhq.faces_folder())}" if faces else "not cached"
    for file in sorted(cache.rglob(f"{PARTIAL_PREFIX}*")):
        if file.suffix not in (".json", ".lock"):
            name = file.stem.removeprefix(PARTIAL_PREFIX)
            yield "unfinished", f"{name}, {file.stat().st_size / 1e6:.0f} MB so far"


def environment() -> Lines:
    stated = {name: os.environ[name] for name in VARIABLES.split() if name in os.environ}
    for name, value in stated.items():
        yield name, re.sub(r"//[^/]*@", "//", value)  # a mirror's password stays out of reports
    if not stated:
        yield "variables", "none of simdm's are set"


def _whereabouts(locate: Callable[[], Path]) -> str:
    try:
        with downloads.only_cached():
            file = locate()
        return f"cached, {file.stat().st_size / 1e6:.0f} MB, {_short(file)}"
    except (UserError, OSError):
        return "not cached"


def _short(path: Path) -> str:
    return f"~/{path.relative_to(Path.home())}" if path.is_relative_to(Path.home()) else str(path)
