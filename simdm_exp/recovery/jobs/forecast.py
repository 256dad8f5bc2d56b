"""What a job will take, found before the slow work: its memory, and roughly its time."""

import math
import time
from collections.abc import Callable

import torch
from joblib import cpu_count

from simdm_exp import hardware
from simdm_exp.hardware import GB, TooLittleMemory
from simdm_exp.priors.base import Denoiser
from simdm_exp.priors.cost import evaluation_cost
from simdm_exp.recovery.job import Job
from simdm_exp.recovery.jobs.sharing import Crew
from simdm_exp.recovery.task import Task

CPU = torch.device("cpu")
# A solver's peak beyond the network's, from the benchmark `tile_sizes`.
BYTES_PER_VALUE, BYTES_PER_READING = 250, 250
COMPACT_BYTES_PER_PIXEL = 560  # its activations; counting them takes longer than a small job
WORKER_BYTES = GB // 2  # a process with torch, before it has done anything
TIMED_SIDE = 96  # the compact prior's time is in proportion to the area
SMALL_JOB = 2**15  # values and readings in all, below which timing is not worth its time


def piece_bytes(task: Task) -> int:
    apparatus, prior = task.apparatus, task.prior
    activations = 0
    if prior.is_compact:
        activations = COMPACT_BYTES_PER_PIXEL * math.prod(apparatus.shape[1:])
    elif isinstance(prior, Denoiser) and (cost := evaluation_cost(prior, apparatus.shape)):
        activations = cost.peak_bytes
    own = BYTES_PER_VALUE * apparatus.source.n + BYTES_PER_READING * apparatus.source.m
    return _at_once(task) * (activations + own)


def require_room(job: Job, workers: int = 1) -> None:
    """For this many pieces at once on this machine."""
    if not isinstance(task := job.typical(), Task):
        return
    device, piece = task.device, piece_bytes(task)
    hardware.require_memory(piece, device, f"One {job.noun}", job.remedy or _remedy(task))
    if workers == 1:
        return
    fitting = hardware.free_memory(CPU) // (WORKER_BYTES + piece * (device == CPU))
    if device != CPU:
        room = hardware.free_memory(device) // (hardware.CUDA_CONTEXT + piece)
        fitting = min(fitting, _gpus(device) * room)
    if fitting < workers:
        raise TooLittleMemory(
            f"{workers} workers need {workers * (WORKER_BYTES + piece) / GB:.1f} GB, which is more "
            f"than is free. Use workers={max(1, fitting)}."
        )


def seconds_for(job: Job, pieces: int, crew: Crew) -> float | None:
    """From the method's planned work, and one timing each of the network and of A."""
    if not isinstance(task := job.typical(), Task) or not crew.local:
        return None
    shape, operator, prior = task.apparatus.shape, task.apparatus.source, task.prior
    vectors = pieces * (task.pictures / job.pieces if task is job else task.pictures)
    if prior.is_compact and vectors * (operator.n + operator.m) < SMALL_JOB:
        return None
    work, count = task.method.work_with(shape, operator.m, prior.is_compact), _at_once(task)
    x = torch.ones(count, *shape, device=task.device)
    with torch.no_grad(), hardware.exact_float32():
        product = _timed(lambda: operator.adjoint(operator(x)), task.device) / 2
        seconds = work.products * product + work.forward_passes * _network_seconds(task, x)
    # Workers on one CPU share the threads that were timed, and each GPU is a machine of its own.
    spare = max(1, cpu_count() // torch.get_num_threads())
    machines = spare if task.device == CPU else _gpus(task.device)
    return vectors * seconds / count / min(crew.size, machines)


def _network_seconds(task: Task, x: torch.Tensor) -> float:
    if not isinstance(prior := task.prior, Denoiser):
        return 0.0
    part = x[:8, :, :TIMED_SIDE, :TIMED_SIDE] if prior.is_compact else x[:1]
    s = x.new_ones(len(part))
    labels = torch.zeros_like(s, dtype=torch.long) if prior.classes else None
    return _timed(lambda: prior(part, s, labels), x.device) * x.numel() / part.numel()


def _timed(action: Callable[[], object], device: torch.device) -> float:
    """A quick action is timed again, since its first call sets things up."""
    for _ in range(2):
        start = time.perf_counter()
        action()
        if device.type == "cuda":
            torch.cuda.synchronize(device)
        if (seconds := time.perf_counter() - start) > 1:
            break
    return seconds


def _gpus(device: torch.device) -> int:
    """That workers spread over. One that is named by its number is theirs all."""
    return torch.cuda.device_count() if device.index is None else 1


def _at_once(task: Task) -> int:
    usual = 1 if task.method.calibrates else task.prior.batch_size(task.apparatus.shape)
    return min(task.pictures, task.options.batch_size or usual)


def _remedy(task: Task) -> str:
    if _at_once(task) > 1:
        return "Lower batch_size."
    if task.apparatus.frame and task.options.patterns is None and task.options.masks is None:
        return "Use bin=, or tile= if the kernel is small."
    return "Use a smaller shape, or fewer readings."
