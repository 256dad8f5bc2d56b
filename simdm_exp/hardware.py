"""Choosing a device, and knowing what fits on it."""

import platform
from pathlib import Path

import psutil
import torch

from simdm_exp.errors import UserError

GB = 10**9
CPU_INFO = Path("/proc/cpuinfo")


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
    # Containers and Slurm jobs see the whole machine's memory but are killed at their own limit.
    resident = psutil.Process().memory_info().rss
    return min([psutil.virtual_memory().available, *(cap - resident for cap in _cgroup_limits())])


def _cgroup_limits(root: Path = Path("/sys/fs/cgroup")) -> list[int]:
    membership = Path("/proc/self/cgroup")
    lines = membership.read_text().splitlines() if membership.exists() else []
    groups = [Path(line.split(":", 2)[2].lstrip("/")) for line in lines]
    files = {
        file
        for group in groups
        for level in (group, *group.parents)
        for file in (root / level / "memory.max", root / "memory" / level / "memory.limit_in_bytes")
    }
    values = (file.read_text().strip() for file in files if file.is_file())
    return [int(value) for value in values if value.isdigit()]


def require_memory(needed: float, device: torch.device, what: str, remedy: str) -> None:
    if needed > (free := free_memory(device)):
        raise UserError(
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
