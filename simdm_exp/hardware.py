"""Choosing a device, and knowing what fits on it."""

import gc
import itertools
import platform
import re
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import psutil
import torch

from simdm_exp.errors import UserError

GB = 10**9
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


def choose_device(name: str) -> torch.device:
    if name == "auto":
        return torch.device("cuda" if torch.cuda.is_available() else "cpu")
    device, count = torch.device(name), torch.cuda.device_count()
    if device.type == "cuda" and (device.index or 0) >= count:
        raise UserError(f"device={name} is not here: torch sees {count} GPUs. Use device=auto.")
    return device


def free_memory(device: torch.device) -> int:
    """Bytes that can still be allocated on `device`."""
    if device.type == "cuda":
        reusable = torch.cuda.memory_reserved(device) - torch.cuda.memory_allocated(device)
        return torch.cuda.mem_get_info(device)[0] + reusable
    return max(
        0, min(psutil.virtual_memory().available, *_process_room(), *_container_room(), sys.maxsize)
    )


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


def _cpu_info(field: str) -> str:
    lines = CPU_INFO.read_text().splitlines() if CPU_INFO.exists() else []
    return next((line.partition(":")[2].strip() for line in lines if line.startswith(field)), "")
