"""Any denoiser of (x, sigma) as a prior."""

import hashlib
import inspect
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any, Literal, Self

import torch
from torch import Tensor, nn

from simdm_exp.errors import UserError, first_line
from simdm_exp.fingerprint import fingerprint
from simdm_exp.hardware import is_out_of_memory
from simdm_exp.priors.base import Denoiser, Prediction, Prior
from simdm_exp.settings import Shape
from simdm_exp.tensors import per_image

Denoise = Callable[[Tensor, Any], Any]
Pixels = Literal["signed", "unit"]


def as_prior(denoiser: Denoise | Prior, pixels: Pixels | None = None) -> Prior:
    """Make a prior of any Gaussian denoiser: a function, a torch module, or one of deepinv's.

    `recover(..., model=denoiser)` and `benchmark(..., prior=denoiser)` call this themselves, so
    it is needed only to state `pixels`.

    Args:
        denoiser: `denoiser(x, sigma)` estimates the clean images in x = images + sigma * noise.
            x is a (batch, channels, H, W) tensor. sigma is a (batch, 1, 1, 1) tensor; a denoiser
            that fails on that gets a (batch,) one, or else one image at a time and a float.
            A module is put in evaluation mode. A `Prior` is returned as it is.
        pixels: The range that it works in: "signed" for [-1, 1], "unit" for [0, 1]. By default
            deepinv's are "unit", also inside `partial`, `torch.compile` or `DataParallel`, and
            all others "signed".

    Returns:
        A `Denoiser`, whose pixels are in [-1, 1] and whose evaluations are counted.

    Examples:
        >>> prior = as_prior(lambda x, sigma: x / (1 + sigma**2))
        >>> prior(torch.ones(1, 1, 1, 2), torch.ones(1))
        tensor([[[[0.5000, 0.5000]]]])
    """
    if isinstance(denoiser, Prior):
        return denoiser
    if not callable(denoiser) or isinstance(denoiser, type):
        raise UserError(f"{denoiser!r} is not a prior. Give a function or module of (x, sigma).")
    if pixels not in (None, "signed", "unit"):
        raise UserError(f"pixels={pixels} is not valid. It must be signed or unit.")
    return FunctionDenoiser(denoiser, pixels or ("unit" if _is_deepinvs(denoiser) else "signed"))


def _unwrapped(denoiser: Any) -> Any:
    """What lies inside the wrappers that leave a denoiser's pixels as they are."""
    if isinstance(denoiser, partial):
        return _unwrapped(denoiser.func)
    if isinstance(denoiser, nn.DataParallel | nn.parallel.DistributedDataParallel):
        return _unwrapped(denoiser.module)
    if inspect.ismethod(denoiser) and denoiser.__name__ in ("forward", "_wrapped_call_impl"):
        return _unwrapped(denoiser.__self__)
    compiled = getattr(denoiser, "_orig_mod", None)
    return denoiser if compiled is None else _unwrapped(compiled)


def _is_deepinvs(denoiser: Any) -> bool:
    return any(k.__module__.startswith("deepinv.") for k in type(_unwrapped(denoiser)).__mro__)


@contextmanager
def _left_as_it_was(network: Any) -> Iterator[None]:
    """Undo what a call stores in a module, such as a warm start for the next one."""
    modules = network.modules() if isinstance(network, nn.Module) else ()
    before = [(vars(module), dict(vars(module))) for module in modules]
    try:
        yield
    finally:
        for attributes, saved in before:
            attributes.clear()
            attributes.update(saved)


class FunctionDenoiser(Denoiser):
    """For unit pixels, D(x, s) = 2 denoiser((x + 1) / 2, s / 2) - 1."""

    def __init__(self, denoiser: Denoise, pixels: Pixels) -> None:
        for module in (denoiser, network := _unwrapped(denoiser)):
            if isinstance(module, nn.Module):
                module.eval()
        super().__init__(hashlib.sha256((pixels + fingerprint(denoiser)).encode()).hexdigest())
        self.denoiser, self.pixels = denoiser, pixels
        self._forms = [_broadcast, _per_image, _one_at_a_time]
        if not isinstance(denoiser, nn.Module):
            self._network = network  # so that a module inside a partial moves to the device too

    def check_shape(self, shape: Shape) -> None:
        if shape[0] == 1 and not self._takes(shape) and self._takes((3, *shape[1:])):
            raise UserError("This denoiser takes only colour images. Use three channels.")

    def _takes(self, shape: tuple[int, ...]) -> bool:
        x = torch.zeros(1, *shape, device=next(self.parameters(), torch.empty(0)).device)
        try:
            with torch.no_grad():
                self._denoise(x, x.new_full((1,), 0.1))
        except UserError:
            return False
        return True

    def requires_grad_(self, requires_grad: bool = True) -> Self:
        """The weights are the user's, who may go on training them."""
        return self

    def _predict(self, x: Tensor, s: Tensor, labels: Tensor | None) -> Prediction:
        with torch.set_grad_enabled(torch.is_grad_enabled() and x.requires_grad):
            if self.pixels == "signed":
                return Prediction(self._denoise(x, s.to(x.dtype)))
            return Prediction(2 * self._denoise((x + 1) / 2, s.to(x.dtype) / 2) - 1)

    def _denoise(self, x: Tensor, s: Tensor) -> Tensor:
        """In the first form that gives images back."""
        for index, form in enumerate(self._forms):
            try:
                denoised = form(self._call, x, s)
            except (RuntimeError, TypeError, ValueError, IndexError, AttributeError) as error:
                if is_out_of_memory(error) or x.is_meta:
                    raise
                if index == 0:
                    first = error
                continue
            self._forms = self._forms[index:]
            return denoised
        raise UserError(
            f"The denoiser fails on images of shape {tuple(x.shape)} ({first_line(first)}). "
            "It must take (x, sigma) and return images of that shape."
        ) from first

    def _call(self, x: Tensor, sigma: Tensor | float) -> Tensor:
        mixed = None if self.precision == "float32" else getattr(torch, self.precision)
        forgets = x.is_meta or _is_deepinvs(self.denoiser)
        with (
            torch.autocast("cpu" if x.is_meta else x.device.type, mixed, enabled=bool(mixed)),
            _left_as_it_was(_unwrapped(self.denoiser) if forgets else None),
        ):
            denoised = torch.as_tensor(self.denoiser(x.clone(), sigma)).to(x)
        if denoised.shape != x.shape:
            raise ValueError(f"it returns the shape {tuple(denoised.shape)}")
        return denoised


def _broadcast(denoise: Denoise, x: Tensor, s: Tensor) -> Tensor:
    return denoise(x, per_image(s, x))


def _per_image(denoise: Denoise, x: Tensor, s: Tensor) -> Tensor:
    return denoise(x, s)


def _one_at_a_time(denoise: Denoise, x: Tensor, s: Tensor) -> Tensor:
    return torch.cat([denoise(*pair) for pair in zip(x.split(1), s.tolist(), strict=True)])
