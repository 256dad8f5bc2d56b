"""Choosing a device, and knowing what fits on it."""

import gc
import itertools
import logging
import os
import platform
import re
import shutil
import timeit
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any

import psutil
import torch
from filelock import FileLock

from simdm_exp import gpu_trial
from simdm_exp.errors import UserError
from simdm_exp.files import write_text

log = logging.getLogger(__name__)

GB = 10**9
CUDA_CONTEXT = GB // 2  # what a process takes of a GPU before its first tensor
WORTH_COLLECTING = 2 * GB  # a collection takes half a second
NVIDIA_DRIVER = Path("/proc/driver/nvidia/version")
CPU_INFO = Path("/proc/cpuinfo")
CGROUPS, CGROUP_MEMBERSHIP = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")
CGROUP_VERSIONS = (  # the tree, the files of the limit and the usage, the prefix in memory.stat
    ("", "memory.max", "memory.current", ""),
    ("memory", "memory.limit_in_bytes", "memory.usage_in_bytes", "total_"),
)
ALLOCATION_FAILED = re.compile(
    "out of memory|can't allocate memory|not enough memory|ALLOC(ATION)?_FAILED|bad_alloc"
)


class TooLittleMemory(UserError):
    """Something was refused before it was allocated."""


@dataclass
class Seat:
    """This process's place among `count` workers, who leave notes in the folder `meeting`."""

    index: int
    count: int
    meeting: Path
    allowances: dict[torch.device, int] = field(default_factory=dict)
    gpu: torch.device | None = None  # None if the user has named one for all workers

    @property
    def its_turn(self) -> int:
        """The index of the GPU that falls to it."""
        return self.index % torch.cuda.device_count()

    def choose_gpu(self) -> torch.device:
        self.gpu = torch.device("cuda", self.its_turn)
        torch.cuda.set_device(self.gpu)  # or libraries would open a context on the first as well
        return self.gpu

    def room(self, device: torch.device, free: int) -> int:
        """What is left of its share. The first to arrive notes how much there is to share."""
        if device not in self.allowances:
            note = self.meeting / f"{device.type}-{device.index or 0}"
            with FileLock(note.with_suffix(".lock")):
                if not note.exists():
                    write_text(note, str(free))
                whole = int(note.read_text())
            self.allowances[device] = _taken(device) + self._share(device, whole)
            if device.type == "cuda":  # or its cache of freed blocks would starve the others
                total = torch.cuda.mem_get_info(device)[1]
                fraction = min(1.0, self.allowances[device] / total)
                torch.cuda.set_per_process_memory_fraction(fraction, device.index or 0)
        return max(0, self.allowances[device] - _taken(device))

    def _share(self, device: torch.device, whole: int) -> int:
        if device.type != "cuda":
            return whole // self.count
        spread = range(device.index or 0, self.count, torch.cuda.device_count())
        sharers = len(spread) if device == self.gpu else self.count
        return max(0, whole - (sharers - 1) * CUDA_CONTEXT) // sharers


_seat: Seat | None = None


def take_seat(seat: Seat | None) -> None:
    """From now on, choose the seat's GPU and count only the seat's share of memory as free."""
    global _seat
    _seat = seat


def choose_device(name: str) -> torch.device:
    """A device that has been seen to work. `auto` is the first such GPU, or else the CPU."""
    if name == "auto":
        name = _best_device()
    device, count = torch.device(name), torch.cuda.device_count()
    if device.type != "cuda":
        return device
    if (device.index or 0) >= count:
        advice = why_no_gpu() or "Use device=auto."
        raise UserError(f"device={name} is not here: torch sees {count} GPUs. {advice}")
    seated = _seat if name == "cuda" else None
    if fault := gpu_fault(seated.its_turn if seated else device.index or 0):
        others = ",".join(map(str, _working_gpus()))
        instead = f"set CUDA_VISIBLE_DEVICES={others}" if others else "use device=cpu"
        raise UserError(f"{fault} Or {instead}.")
    return seated.choose_gpu() if seated else device


def _best_device() -> str:
    if not torch.cuda.is_available():
        return "cpu"
    if not (fault := gpu_fault(_seat.its_turn if _seat else 0)):
        return "cuda"
    working = next(_working_gpus(), None)
    if _seat and working is not None:
        return "cuda"  # which is refused: the other GPUs' memory is already shared out
    name = "cpu" if working is None else f"cuda:{working}"
    _warn_once(f"Using device={name}. {fault}")
    return name


def _working_gpus() -> Iterator[int]:
    return (index for index in range(torch.cuda.device_count()) if not gpu_fault(index))


@cache
def gpu_fault(index: int) -> str | None:
    """Why this GPU cannot compute, and what to do about it. A full one is not at fault."""
    device = torch.device("cuda", index)
    try:
        gpu_trial.run_kernels(device)
    except (RuntimeError, torch.cuda.DeferredCudaCallError) as error:
        return None if is_out_of_memory(error) else gpu_trial.diagnosis(device, error)
    return None


@cache
def _warn_once(message: str) -> None:
    log.warning(message)


def free_memory(device: torch.device) -> int:
    """Bytes that can still be allocated on `device`."""
    if device.type == "cuda":
        reusable = torch.cuda.memory_reserved(device) - torch.cuda.memory_allocated(device)
        free, own_limits = torch.cuda.mem_get_info(device)[0] + reusable, []
    else:
        free = min([psutil.virtual_memory().available, *_container_room()])
        own_limits = list(_process_room())
    if _seat:
        own_limits.append(_seat.room(device, free))
    return max(0, min([free, *own_limits]))


def _taken(device: torch.device) -> int:
    if device.type == "cuda":
        return torch.cuda.memory_allocated(device)
    return psutil.Process().memory_info().rss


def _process_room() -> Iterator[int]:
    """What `ulimit -v` and `ulimit -d` leave. They count address space, touched or not."""
    if not hasattr(psutil, "RLIMIT_AS"):
        return
    process = psutil.Process()
    used = process.memory_info()
    for limit, taken in ((psutil.RLIMIT_AS, used.vms), (psutil.RLIMIT_DATA, used.data)):
        if (cap := process.rlimit(limit)[0]) != psutil.RLIM_INFINITY:
            yield cap - taken


def _container_room() -> Iterator[int]:
    """Containers and Slurm jobs see the whole machine's memory but are killed at their own limit.

    It is shared by all their processes. Cached files count against it, but give way.
    """
    lines = CGROUP_MEMBERSHIP.read_text().splitlines() if CGROUP_MEMBERSHIP.exists() else []
    groups = [Path(line.split(":", 2)[2].lstrip("/")) for line in lines]
    levels = {level for group in groups for level in (group, *group.parents)}
    for level, (tree, limit, usage, prefix) in itertools.product(levels, CGROUP_VERSIONS):
        folder = CGROUPS / tree / level
        if not (cap := _read(folder / limit)).isdigit():
            continue
        used = psutil.Process().memory_info().rss
        if (charged := _read(folder / usage)).isdigit():
            stat = dict(line.split() for line in _read(folder / "memory.stat").splitlines())
            cached = sum(int(stat.get(f"{prefix}{age}_file", 0)) for age in ("active", "inactive"))
            used = int(charged) - cached
        yield int(cap) - used


def _read(file: Path) -> str:
    try:
        return file.read_text().strip()
    except OSError:
        return ""


def is_out_of_memory(error: BaseException) -> bool:
    """Only torch's CUDA allocator has an exception for it; the CPU's and cuBLAS have words."""
    if isinstance(error, MemoryError | torch.OutOfMemoryError | TooLittleMemory):
        return True
    return isinstance(error, RuntimeError) and bool(ALLOCATION_FAILED.search(str(error)))


def release_memory() -> None:
    """Hand what torch has cached on the GPUs back to the driver, for other processes to use."""
    if torch.cuda.is_initialized() or _taken(torch.device("cpu")) > WORTH_COLLECTING:
        gc.collect()
    torch.cuda.empty_cache()


@contextmanager
def exact_float32() -> Iterator[None]:
    """Left alone, cuDNN rounds the inputs of float32 convolutions to TF32's 10 bits."""
    switches: list[tuple[Any, str, object]]
    matmul, cudnn = torch.backends.cuda.matmul, torch.backends.cudnn
    if convolutions := getattr(cudnn, "conv", None):  # from torch 2.9; the two ways do not mix
        switches = [(owner, "fp32_precision", "ieee") for owner in (matmul, convolutions)]
    else:
        switches = [(owner, "allow_tf32", False) for owner in (matmul, cudnn)]
    with ExitStack() as restore:
        for owner, name, value in switches:
            restore.callback(setattr, owner, name, getattr(owner, name))
            setattr(owner, name, value)
        yield


def require_memory(needed: float, device: torch.device, what: str, remedy: str) -> None:
    if needed > (free := free_memory(device)):
        raise TooLittleMemory(
            f"{what} needs {needed / GB:.1f} GB but {device} has {free / GB:.1f} GB free. {remedy}"
        )


def reuse_freed_memory() -> None:
    """Spare a network the page faults of getting its activations anew in every evaluation.

    glibc returns freed memory to the system once it exceeds twice the largest block freed so far,
    counting blocks up to 32 MiB. Freeing one such block raises that limit.
    """
    torch.empty(31 * 2**20, dtype=torch.uint8)


def cpu_has_bfloat16() -> bool:
    """Without these instructions torch emulates it, which is far slower than float32."""
    return not {"avx512_bf16", "amx_bf16"}.isdisjoint(_cpu_info("flags").split())


def describe(device: torch.device) -> str:
    if device.type == "cuda":
        return torch.cuda.get_device_name(device)
    name = _cpu_info("model name") or platform.processor() or platform.machine()
    return f"{name}, {torch.get_num_threads()} threads"


def why_no_gpu() -> str | None:
    """The likely reason that torch sees no GPU on a machine that has NVIDIA's driver."""
    if torch.cuda.is_available() or not (NVIDIA_DRIVER.exists() or shutil.which("nvidia-smi")):
        return None
    present = "An NVIDIA driver is present, but"
    if not torch.version.cuda:
        return f"{present} torch {torch.__version__} was built without CUDA. Install a CUDA build."
    if (visible := os.environ.get("CUDA_VISIBLE_DEVICES")) is not None:
        return f"{present} CUDA_VISIBLE_DEVICES='{visible}' may hide the GPUs. Unset it."
    if "SLURM_JOB_ID" in os.environ:
        return f"{present} this Slurm job has no GPU. Request one."
    version = re.search(r"\d+\.\d+[.\d]*", _read(NVIDIA_DRIVER))
    return (
        f"{present} it{f' ({version[0]})' if version else ''} may be too old for torch's CUDA "
        f"{torch.version.cuda}, or this container has no GPU. Update the driver, or install a "
        "torch built for the CUDA version that nvidia-smi shows."
    )


@cache
def cpu_operations_per_second() -> float:
    """Measured on one convolution, of the kind that takes most of a UNet's time."""
    x, kernel = torch.ones(1, 128, 64, 64), torch.ones(128, 128, 3, 3)
    seconds = min(timeit.repeat(lambda: torch.conv2d(x, kernel, padding=1), number=1, repeat=4))
    return 2 * kernel.numel() * x[0, 0].numel() / seconds


def _cpu_info(field: str) -> str:
    lines = CPU_INFO.read_text().splitlines() if CPU_INFO.exists() else []
    return next((line.partition(":")[2].strip() for line in lines if line.startswith(field)), "")
