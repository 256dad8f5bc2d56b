"""Trying a GPU. torch lists one that it has no kernels for, and one whose driver is too old."""

import re
import warnings

import torch

from simdm_exp.errors import first_line

NO_KERNELS = re.compile("no kernel image|invalid device function|ARCH_MISMATCH")
OLD_DRIVER = re.compile(
    "driver.*(too old|insufficient)|unsupported (toolchain|display driver)|forward compatibility"
)
OLDEST_IN_NEW_BUILDS = (7, 5)  # the compute capability; torch for CUDA 12.6 goes back to 5.0


def run_kernels(device: torch.device) -> None:
    """One each of torch's own, cuBLAS's and cuDNN's, which drop old GPUs at different times."""
    with warnings.catch_warnings(action="ignore"):  # torch's own account takes a page
        x = torch.ones(1, 8, 8, 8, device=device)
        torch.conv2d(x @ x, x).sum().item()


def diagnosis(device: torch.device, error: Exception) -> str:
    """The cause of what `run_kernels` raised, and the remedy, in one line."""
    build = f"torch {torch.__version__} for CUDA {torch.version.cuda}"
    if OLD_DRIVER.search(str(error)):
        return (
            f"The NVIDIA driver is too old for {build}. Update it, or install a torch built for "
            "the CUDA version that nvidia-smi shows."
        )
    if NO_KERNELS.search(str(error)):
        major, minor = capability = torch.cuda.get_device_capability(device)
        other = (
            "for CUDA 12.6 or older" if capability < OLDEST_IN_NEW_BUILDS else "for a newer CUDA"
        )
        return (
            f"{build} has no kernels for {torch.cuda.get_device_name(device)} (compute capability "
            f"{major}.{minor}). Install a torch built {other}."
        )
    return (
        f"{device} fails a first calculation ({first_line(error).rstrip('.')}). "
        "See what nvidia-smi says of it."
    )
