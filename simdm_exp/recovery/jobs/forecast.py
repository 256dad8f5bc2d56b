"""What a job will take, found before the slow work: its memory, and roughly its time."""

import math
import time
from collections.abc import Callable

import torch
from joblib import cpu_count

from simdm_exp import hardware
from simdm_exp.hardware import GB, TooLittleMemory
from simdm_exp.methods.ours.photons.method import PhotonPnp
from simdm_exp.methods.ours.sim_pnp import SimPnp
from simdm_exp.priors.base import Denoiser
from simdm_exp.priors.cost import evaluation_cost
from simdm_exp.priors.spectrum import dct
from simdm_exp.recovery.job import Job
from simdm_exp.recovery.jobs.sharing import WorkerPool
from simdm_exp.recovery.task import Task

CPU = torch.device("cpu")
# A solver's peak beyond the network's, for each value and reading. SIM-PnP's is the larger, and
# its preconditioners add a part that hardly grows. The benchmark `tile_sizes` shows it.
BYTES_PER_NUMBER, PNP_BYTES_PER_NUMBER, PNP_BYTES = 250, 600, GB // 5
# Beyond its plan, SIM-PnP spends about this many products, each with a DCT, on its Gaussian model,
# and as many again on the search for faults and a curve. Both are once for each sensor.
CALIBRATION_PRODUCTS = 3600
COMPACT_BYTES_PER_PIXEL = 560  # its activations; counting them takes longer than a small job
WORKER_BYTES = GB // 2  # a process with torch, before it has done anything
TIMED_SIDE = 96  # the compact prior's time is in proportion to the area
SMALL_JOB = 2**15  # values and readings in all, below which timing is not worth its time


def piece_bytes(task: Task) -> int:
    activations, numbers = _activations(task), task.observation.source.n + task.observation.source.m
    if isinstance(task.method, SimPnp):
        return PNP_BYTES + _at_once(task) * (activations + PNP_BYTES_PER_NUMBER * numbers)
    return _at_once(task) * (activations + BYTES_PER_NUMBER * numbers)


def _activations(task: Task) -> int:
    prior, shape = task.prior, task.observation.shape
    if isinstance(task.method, PhotonPnp) or not isinstance(prior, Denoiser):
        return 0  # the former runs the network on small parts
    if prior.is_compact:
        return COMPACT_BYTES_PER_PIXEL * math.prod(shape[1:])
    return cost.peak_bytes if (cost := evaluation_cost(prior, shape)) else 0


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


def seconds_for(job: Job, pieces: int, pool: WorkerPool) -> float | None:
    """From the method's planned work, and one timing each of the network and of A."""
    if not isinstance(task := job.typical(), Task) or not pool.local:
        return None
    shape, operator, prior = task.observation.shape, task.observation.source, task.prior
    vectors = pieces * (task.pictures / job.pieces if task is job else task.pictures)
    if prior.is_compact and vectors * (operator.n + operator.m) < SMALL_JOB:
        return None
    work, count = task.method.work_with(shape, operator.m, prior.is_compact), _at_once(task)
    x = torch.ones(count, *shape, device=task.device)
    with torch.no_grad(), hardware.exact_float32():
        product = _timed(lambda: operator.adjoint(operator(x)), task.device) / 2
        seconds = work.products * product + work.forward_passes * _network_seconds(task, x)
        if isinstance(method := task.sensor.told_to(task.method), SimPnp):
            searches = method.faults is True or method.link in ("auto", "monotone")
            sharing = task.pictures if method.shares_sensor else 1
            products = CALIBRATION_PRODUCTS * (1 + searches) / sharing
            seconds += products * (product + _timed(lambda: dct(x), task.device))
    # Workers on one CPU share the threads that were timed, and each GPU is a machine of its own.
    spare = max(1, cpu_count() // torch.get_num_threads())
    machines = spare if task.device == CPU else _gpus(task.device)
    return vectors * seconds / count / min(pool.size, machines)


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
    usual = 1 if task.method.calibrates else task.prior.batch_size(task.observation.shape)
    return min(task.pictures, task.options.batch_size or usual)


def _remedy(task: Task) -> str:
    if _at_once(task) > 1:
        return "Lower batch_size."
    if task.observation.frame and task.options.patterns is None and task.options.masks is None:
        return "Use bin=, or tile= if the kernel is small."
    return "Use a smaller shape, or fewer readings."
