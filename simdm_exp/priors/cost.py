"""What one evaluation of a denoiser costs, counted on the meta device, which allocates nothing."""

import itertools
import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import torch
from torch import Tensor
from torch.func import functional_call
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils.flop_counter import FlopCounterMode

from simdm_exp.priors.base import Denoiser
from simdm_exp.settings import Shape


class Cost(NamedTuple):
    """For one image, in float32. Mixed precision and fused attention take less memory."""

    operations: int  # of a forward pass; a multiplication and an addition count as two
    peak_bytes: int  # beyond the weights


_counted: weakref.WeakKeyDictionary[Denoiser, dict[tuple[Shape, bool], Cost | None]]
_counted = weakref.WeakKeyDictionary()


class _PeakMemory(TorchDispatchMode):
    """The most bytes that new tensors hold at any one time."""

    def __init__(self) -> None:
        super().__init__()
        self.sizes: dict[int, int] = {}
        self.peak = 0

    def __torch_dispatch__(self, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        result = func(*args, **(kwargs or {}))
        given = {id(x.untyped_storage()) for x in args if isinstance(x, Tensor)}
        for tensor in result if isinstance(result, tuple | list) else [result]:
            if isinstance(tensor, Tensor):
                storage = tensor.untyped_storage()
                if id(storage) not in given and id(storage) not in self.sizes:
                    self.sizes[id(storage)] = storage.nbytes()
                    weakref.finalize(storage, self.sizes.pop, id(storage))
        self.peak = max(self.peak, sum(self.sizes.values()))
        return result


def evaluation_cost(prior: Denoiser, shape: Shape, with_gradient: bool = False) -> Cost | None:
    """`with_gradient` counts the memory of a backward pass to the image too.

    None for a network that cannot run without data, such as one that branches on its values.
    """
    known = _counted.setdefault(prior, {})
    if (shape, with_gradient) not in known:
        try:
            known[shape, with_gradient] = _count(prior, shape, with_gradient)
        except (RuntimeError, TypeError):
            known[shape, with_gradient] = None
    return known[shape, with_gradient]


def _count(prior: Denoiser, shape: Shape, with_gradient: bool) -> Cost:
    tensors = itertools.chain(prior.named_parameters(), prior.named_buffers())
    hollow = {name: tensor.detach().to("meta") for name, tensor in tensors}
    x = torch.empty(1, *shape, device="meta", requires_grad=with_gradient)
    s = torch.empty(1, device="meta")
    labels = torch.empty(1, dtype=torch.long, device="meta") if prior.classes else None
    with _uncounted_in_float32(prior), torch.set_grad_enabled(with_gradient):
        counter = FlopCounterMode(display=False)
        with _PeakMemory() as memory:
            with counter:
                denoised = functional_call(prior, hollow, (x, s, labels))
            if with_gradient:
                denoised.sum().backward()
    return Cost(counter.get_total_flops(), memory.peak)


@contextmanager
def _uncounted_in_float32(prior: Denoiser) -> Iterator[None]:
    before = prior.evaluations, prior.on_evaluation, prior.precision
    prior.on_evaluation, prior.precision = None, "float32"
    try:
        yield
    finally:
        prior.evaluations, prior.on_evaluation, prior.precision = before
