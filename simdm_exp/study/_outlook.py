"""What a run will take, before anything is downloaded: its device, its downloads and its time."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from simdm_exp import hardware
from simdm_exp.components import check_arguments, is_ours
from simdm_exp.data._needs import Answer, Need, inquire, needs_of
from simdm_exp.errors import UserError
from simdm_exp.experiment._splits import samples_of
from simdm_exp.experiment.schema import Config, Dataset
from simdm_exp.experiment.setup import build_link
from simdm_exp.methods.base import Method
from simdm_exp.methods.function import build_method
from simdm_exp.metrics.frechet import Dino, Inception
from simdm_exp.metrics.perceptual import Lpips
from simdm_exp.study.estimate import estimate_seconds
from simdm_exp.study.inputs import Network

# Of one evaluation, as `priors.cost` counts them once the network is there. A test holds them.
OPERATIONS_PER_PIXEL = {
    "compact": 105_000,
    "compact_v1": 59_000,
    "ddpm_cifar10": 12_150_000,
    "dps_ffhq": 5_920_000,
    "ncsnpp_ffhq": 8_140_000,
    "adm_imagenet": 38_700_000,
    "adm_imagenet_uncond": 34_200_000,
}
METRIC_NETWORKS = {"lpips": Lpips, "fid": Inception, "fd_dino": Dino}
WORTH_A_SMALLER_PRIOR = 300  # seconds


class Lack(NamedTuple):
    """Something that is not on this machine."""

    group: str  # of the configuration, which asks for it
    title: str
    size: int | None
    obstacle: UserError | None  # None if it can be downloaded


@dataclass(frozen=True)
class Outlook:
    device: str
    lacks: list[Lack]
    seconds: float | None = None
    seconds_with_compact: float | None = None  # where that would save a long wait

    @property
    def is_blocked(self) -> bool:
        """A metric that cannot be had is only left out."""
        return any(lack.obstacle and lack.group != "metrics" for lack in self.lacks)


class Survey:
    """Asks each server once. With `elsewhere`, a launcher runs the jobs on other machines."""

    def __init__(self, elsewhere: bool = False) -> None:
        self.elsewhere = elsewhere
        self._lacks: dict[str, list[Lack]] = {}
        self._counts: dict[str, int] = {}

    def outlook(self, config: Config) -> Outlook:
        """Raises for a mistake in the settings, as the run would."""
        method = build_method(config.method)
        method.check(build_link(config), config.dataset.shape)
        device = "chosen by each job" if self.elsewhere else _describe_device(config.device)
        own_prior = type(method).own_prior is not Method.own_prior
        groups = ["dataset", *["model"] * (not own_prior), "metrics"]
        lacks = [lack for group in groups for lack in self.lacks(config, group)]
        images = config.dataset.most_images
        if not any(lack.group == "dataset" for lack in lacks):
            try:
                images = self._count(config.dataset)
            except UserError as error:
                if not Outlook(device, lacks).is_blocked:
                    raise
                lacks.insert(0, Lack("dataset", "the images", None, error))
        if self.elsewhere:  # whose network and files may not be this machine's
            return Outlook(device, [lack for lack in lacks if not lack.obstacle])
        model = "compact" if own_prior else config.model.name
        if not images or model not in OPERATIONS_PER_PIXEL:
            return Outlook(device, lacks)
        share = len(range(config.shard.index, images, config.shard.count)) * config.seeds
        seconds = rough_seconds(config, share, model)
        on_cpu = hardware.choose_device(config.device).type == "cpu"
        if on_cpu and seconds > WORTH_A_SMALLER_PRIOR and not model.startswith("compact"):
            return Outlook(device, lacks, seconds, rough_seconds(config, share, "compact"))
        return Outlook(device, lacks, seconds)

    def lacks(self, config: Config, group: str) -> list[Lack]:
        """What `dataset`, `model` or `metrics` asks for, and this machine does not have."""
        if (key := group + getattr(config, group).model_dump_json()) not in self._lacks:
            answers: Iterator[Answer | None] = map(inquire, _needs(config, group))
            self._lacks[key] = [Lack(group, *answer) for answer in answers if answer]
        return self._lacks[key]

    def _count(self, dataset: Dataset) -> int | None:
        """Only a folder of the user's has to be listed for it."""
        is_download = dataset.limit and "url" in dataset.arguments and not dataset.root
        if is_download or not is_ours(dataset.source("dataset")):
            return dataset.most_images
        if (key := dataset.model_dump_json()) not in self._counts:
            self._counts[key] = len(samples_of(dataset))
        return self._counts[key]


def _needs(config: Config, group: str) -> list[Need]:
    if group == "metrics":
        return [
            need
            for name, network in METRIC_NETWORKS.items()
            if getattr(config.metrics, name)
            for need in needs_of(network, weights=getattr(config.metrics, f"{name}_weights"))
        ]
    component = getattr(config, group)
    if not is_ours(loader := component.source(group)):
        return []
    if group == "dataset" and component.split != "test" and component.validation_root:
        return []
    check_arguments(component, group)
    place = {"root": component.folder, "limit": component.limit} if group == "dataset" else {}
    return needs_of(loader, **component.arguments, **place)


def rough_seconds(config: Config, images: int, model: str) -> float:
    """With a shipped `model`: on a CPU at its measured speed, and on a GPU at an RTX 4090's."""
    _, height, width = config.dataset.shape
    operations = OPERATIONS_PER_PIXEL[model] * height * width
    network = Network("", True, operations, is_compact=model.startswith("compact"))
    on_gpu = hardware.choose_device(config.device).type == "cuda"
    return estimate_seconds(config, images, network, "paper" if on_gpu else "cpu")


def _describe_device(name: str) -> str:
    device = hardware.choose_device(name)  # which warns of a GPU that fails its trial
    text = f"{device} ({hardware.describe(device)})"
    if device.type == "cuda" or name != "auto":
        return text
    return f"{text}. {hardware.why_no_gpu() or 'No working GPU was found.'}"
