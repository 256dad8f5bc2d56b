"""Roughly how long a run will take."""

import math

from simdm_exp import hardware
from simdm_exp.experiment.schema import Config
from simdm_exp.methods.function import build_method
from simdm_exp.study.inputs import Network
from simdm_exp.study.presets import load_profile


def is_slow_on_this_device(config: Config, network: Network) -> bool:
    return network.meant_for_gpu and hardware.choose_device(config.device).type == "cpu"


def estimate_seconds(config: Config, images: int, network: Network, profile: str) -> float:
    """The profile's speed is that of one network. Others go by their count of operations."""
    rates, shape = load_profile(profile), config.dataset.shape
    work = build_method(config.method).work_with(shape, config.m, network.is_compact)
    operations = network.operations or rates["operations_per_pixel"] * math.prod(shape[1:])
    speed = 1e6 * rates["operations_per_pixel"] / rates["seconds_per_megapixel"]
    if is_slow_on_this_device(config, network):
        speed = hardware.cpu_operations_per_second()
    stored = "memory_gb" in config.operator.arguments  # the others are fast transforms
    entries = (work.products + 1) * config.m * config.n * stored
    return (images * config.draws) * (
        work.forward_passes * operations / speed
        + entries / 1e9 * rates["seconds_per_billion_entries"]
    )
