"""Telling the user, before the wait, where a run will happen and roughly how long it takes."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from simdm_exp import hardware
from simdm_exp.experiment.setup import Setup
from simdm_exp.hardware import GB
from simdm_exp.priors.base import Denoiser
from simdm_exp.priors.cost import evaluation_cost

log = logging.getLogger(__name__)

_briefed = ContextVar("briefed", default=False)


@contextmanager
def _already_briefed(briefed: bool) -> Iterator[None]:
    """For a command that has given the device and the time itself."""
    token = _briefed.set(briefed)
    try:
        yield
    finally:
        _briefed.reset(token)


def announce(setup: Setup, images: int) -> None:
    held = f", holding {setup.held_bytes / GB:.1f} GB of A" if setup.held_bytes > GB / 10 else ""
    if _briefed.get():
        log.info("Running in batches of %d%s.", min(setup.batch_size, images), held)
        return
    where = f"{setup.device} ({hardware.describe(setup.device)})"
    log.info("Running on %s in batches of %d%s.", where, min(setup.batch_size, images), held)
    prior = setup.prior
    if setup.device.type == "cpu" and isinstance(prior, Denoiser) and prior.meant_for_gpu:
        cost = evaluation_cost(prior, setup.shape)
        work = setup.method.work_with(setup.shape, setup.config.m, prior.is_compact)
        passes = images * work.forward_passes
        seconds = passes * cost.operations / hardware.cpu_operations_per_second() if cost else None
        log.warning(cpu_warning(setup.prior_name, seconds, setup.config.device))


def cpu_warning(model: str, seconds: float | None, stated_device: str) -> str:
    cause = hardware.why_no_gpu() if stated_device == "auto" else None
    wait = "" if seconds is None else f", which will take roughly {duration(seconds)}"
    advice = cause or "Use a GPU, or model=compact."
    return f"model={model} is about to run on the CPU{wait}. {advice}"


def duration(seconds: float) -> str:
    for unit, length in (("days", 86400), ("hours", 3600), ("minutes", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:.0f} {unit}"
    return f"{max(seconds, 2):.0f} seconds"
