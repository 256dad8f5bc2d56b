"""Recover images from y = f(Ax), with the link f unknown and a diffusion model as the prior.

`recover` takes your own A and y. `benchmark` puts your method beside ours, and takes your own
`Operator`, `Link`, `NoiseModel` or prior. Later releases keep every name in `__all__`.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from simdm_exp.moved import forward_released_names

__version__ = "0.2.0"
__all__ = [
    "Denoiser",
    "Estimate",
    "GaussianNoise",
    "Instrument",
    "Link",
    "Method",
    "NoiseModel",
    "Operator",
    "PoissonNoise",
    "Prediction",
    "Prior",
    "Problem",
    "Quantizer",
    "Recovery",
    "Sensor",
    "UserError",
    "as_prior",
    "benchmark",
    "calibrate",
    "predict",
    "recover",
    "recover_in_batches",
    "recover_with_diagnostics",
    "to_latex",
]
_HOMES = {
    "errors": ["UserError"],
    "methods._sensor": ["Sensor"],
    "methods.base": ["Method", "Problem"],
    "methods.estimate": ["Estimate"],
    "priors.base": ["Denoiser", "Prediction", "Prior"],
    "priors.function": ["as_prior"],
    "recovery.api": ["calibrate", "recover", "recover_in_batches", "recover_with_diagnostics"],
    "recovery.result": ["Recovery"],
    "sensing.instruments.base": ["Instrument"],
    "sensing.links": ["Link", "Quantizer"],
    "sensing.noise": ["GaussianNoise", "NoiseModel", "PoissonNoise"],
    "sensing.operator": ["Operator"],
    "study._prediction": ["predict"],
    "study.benchmark": ["benchmark"],
    "study.comparison": ["to_latex"],
}

if TYPE_CHECKING:
    from simdm_exp.errors import UserError
    from simdm_exp.methods._sensor import Sensor
    from simdm_exp.methods.base import Method, Problem
    from simdm_exp.methods.estimate import Estimate
    from simdm_exp.priors.base import Denoiser, Prediction, Prior
    from simdm_exp.priors.function import as_prior
    from simdm_exp.recovery.api import (
        calibrate,
        recover,
        recover_in_batches,
        recover_with_diagnostics,
    )
    from simdm_exp.recovery.result import Recovery
    from simdm_exp.sensing.instruments.base import Instrument
    from simdm_exp.sensing.links import Link, Quantizer
    from simdm_exp.sensing.noise import GaussianNoise, NoiseModel, PoissonNoise
    from simdm_exp.sensing.operator import Operator
    from simdm_exp.study._prediction import predict
    from simdm_exp.study.benchmark import benchmark
    from simdm_exp.study.comparison import to_latex
else:

    def __getattr__(name: str) -> Any:
        # Imported on first use, so that `--help` and configuration errors do not wait for torch.
        for home, names in _HOMES.items():
            if name in names:
                return getattr(import_module(f"{__name__}.{home}"), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})


forward_released_names()
