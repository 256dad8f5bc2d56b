"""A plain function as a method, and the method that a configuration describes."""

from collections.abc import Callable
from functools import partial
from typing import Any

import torch

from simdm_exp.components import Component, build, short_name, takes
from simdm_exp.errors import UserError
from simdm_exp.methods.base import Method, Problem
from simdm_exp.methods.estimate import Estimate
from simdm_exp.sensing.links import Link


class FunctionMethod(Method):
    """`function(problem, prior)` returns images, as a tensor or an array, or an `Estimate`."""

    function: Callable[..., Any]
    label: str

    @property
    def retrieves_phase(self) -> bool:
        return True  # it has no way to say, so it may try

    def title(self, link: Link | None = None) -> str:
        return self.label

    def solve(self, problem: Problem, prior: Any) -> Estimate:
        with torch.enable_grad():  # as where it was written
            result = self.function(problem, prior)
        if isinstance(result, Estimate):
            return result.to(problem.device)
        return Estimate(checked_images(result, problem, self.label))


def checked_images(result: Any, problem: Problem, title: str) -> torch.Tensor:
    """Flat images are folded. Any other shape would be scored as nonsense."""
    wanted = (len(problem.y), *problem.shape)
    shape = tuple(result.shape) if hasattr(result, "shape") else None
    if shape not in (wanted, (wanted[0], problem.operator.n)):
        given = type(result).__name__ if shape is None else f"the shape {shape}"
        raise UserError(f"{title} returned {given}. It must return images of shape {wanted}.")
    images = result if torch.is_tensor(result) else torch.from_numpy(result.copy())
    if not (images.is_floating_point() or images.is_complex()):
        raise UserError(
            f"{title} returned integers. It must return floats, with black at -1 and white at 1: "
            "for 8-bit pixels, x / 127.5 - 1."
        )
    return images.detach().to(problem.device, torch.float32).reshape(wanted)


def as_method(method: Any, label: str | None = None) -> Method:
    if isinstance(method, Method):
        return method
    if not takes(method, None, None):
        raise UserError(
            f"{label or short_name(method)} is not a method. "
            "Give a Method, or a function of (problem, prior) that returns images."
        )
    return FunctionMethod(function=method, label=label or short_name(method))


def build_method(component: Component) -> Method:
    """Its target is a class or a factory, or else a `Method` or a function to be used as it is."""
    source, settings = component.source("method"), component.arguments
    label = None if component.name == "custom" else component.name
    if isinstance(source, Method):
        if component.held or not settings:
            return source
        return build(Component.holding(type(source), **dict(source) | settings), "method")
    if isinstance(source, type) or (takes(source, **settings) and not component.held):
        return as_method(build(component, "method"), label)
    for key in (key for key in settings if not takes(source, partly=True, **{key: None})):
        raise UserError(f"There is no setting method.{key} of {short_name(source)}. Check it.")
    return as_method(partial(source, **settings) if settings else source, label)
