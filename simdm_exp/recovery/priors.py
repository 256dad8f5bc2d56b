"""The prior of a recovery, fitted to the user's pictures and pixel convention."""

from typing import Any

import torch

from simdm_exp.components import load_choice, load_prior
from simdm_exp.errors import UserError
from simdm_exp.methods.base import Method
from simdm_exp.priors.base import Denoiser, OffsetPrior, Prior
from simdm_exp.priors.compact import CompactPrior
from simdm_exp.priors.function import as_prior
from simdm_exp.priors.grey import GreyscalePrior
from simdm_exp.recovery.options import Options
from simdm_exp.settings import Shape


def prepared_prior(
    method: Method, options: Options, shape: Shape, device: torch.device, unit: bool
) -> Any:
    model: Any = method.own_prior() or options.model
    prior = as_prior(model if callable(model) else load_prior(load_choice("model", model)))
    if prior.classes and (options.label is None or options.label >= prior.classes):
        raise UserError(f"This model needs the class. Add label=N, with N below {prior.classes}.")
    if options.label is not None and not prior.classes:
        raise UserError("label= goes with a class-conditional model. Leave it out.")
    prior.prepare(device, options.precision)
    try:
        prior.check_shape(shape)
    except UserError:
        if shape[0] != 1 or not isinstance(prior, Denoiser):
            raise
        prior = GreyscalePrior(prior)
        prior.check_shape(shape)
    if not unit:
        return prior
    if not isinstance(prior, Denoiser):
        raise UserError(f"{method.title()} cannot take pixels=unit. Use another method.")
    return OffsetPrior(prior)


def judging_prior(prior: Prior, options: Options, device: torch.device) -> Denoiser:
    if isinstance(prior, Denoiser):
        return prior
    return CompactPrior().prepare(device, options.precision)
