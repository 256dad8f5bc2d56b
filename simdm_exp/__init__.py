"""Recover images from y = f(Ax), with the link f unknown and a diffusion model as the prior."""

from typing import TYPE_CHECKING, Any

from simdm_exp.moved import forward_released_names

if TYPE_CHECKING:
    from simdm_exp.recovery.api import recover, recover_with_diagnostics

__version__ = "0.1.0"
__all__ = ["recover", "recover_with_diagnostics"]

forward_released_names()


def __getattr__(name: str) -> Any:
    # Imported on first use, so that `--help` and configuration errors do not wait for torch.
    if name in __all__:
        from simdm_exp.recovery import api

        return getattr(api, name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
