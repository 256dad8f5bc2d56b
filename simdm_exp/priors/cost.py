"""What one evaluation of a denoiser costs, counted on the meta device, which allocates nothing."""

import itertools
import logging
import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import torch
from torch import Tensor
from torch.func import functional_call
from torch.utils._python_dispatch import TorchDispatchMode

from simdm_exp.errors import first_line
from simdm_exp.priors.base import Denoiser
from simdm_exp.settings import Shape

log = logging.getLogger(__name__)


class Cost(NamedTuple):
    """For one image, in float32. Mixed precision and fused attention take less memory."""

    operations: int  # of one evaluation, guidance included; a multiply-add counts as two
    peak_bytes: int  # beyond the weights


_counted: weakref.WeakKeyDictionary[Denoiser, dict[tuple[Shape, bool], Cost | None]]
_counted = weakref.WeakKeyDictionary()


class _Meter(TorchDispatchMode):
    """Counts operations, and the most bytes that new tensors hold at any one time.

    torch's FlopCounterMode has hooks that forbid autograd.grad, which classifier guidance needs.
    """

    def __init__(self) -> None:
        from torch.utils.flop_counter import flop_registry  # it loads triton, which is slow

        super().__init__()
        self.formulas = flop_registry
        self.sizes: dict[int, int] = {}
        self.peak = self.operations = 0

    def __torch_dispatch__(self, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        result = func(*args, **(kwargs or {}))
        if formula := self.formulas.get(func.overloadpacket):
            self.operations += formula(*args, **(kwargs or {}), out_val=result)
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

    A network that cannot run without data, such as one that branches on its values, is evaluated
    once where it is. If that fails too, this warns and gives None.
    """
    known = _counted.setdefault(prior, {})
    if (shape, with_gradient) not in known:
        known[shape, with_gradient] = _count_somehow(prior, shape, with_gradient)
    return known[shape, with_gradient]


def _count_somehow(prior: Denoiser, shape: Shape, with_gradient: bool) -> Cost | None:
    try:
        return _count(prior, shape, with_gradient, torch.device("meta"))
    except (RuntimeError, TypeError) as error:
        log.info("Evaluating the network once, as it needs data (%s).", first_line(error))
    home = next((tensor.device for tensor in _tensors(prior).values()), torch.device("cpu"))
    try:
        return _count(prior, shape, with_gradient, home)
    except (RuntimeError, TypeError) as error:
        log.warning(
            "The network's memory and time cannot be counted (%s), so the plan leaves them out. "
            "Set batch_size if memory is short.",
            first_line(error),
        )
    return None


def _tensors(prior: Denoiser) -> dict[str, Tensor]:
    return dict(itertools.chain(prior.named_parameters(), prior.named_buffers()))


def _count(prior: Denoiser, shape: Shape, with_gradient: bool, device: torch.device) -> Cost:
    weights = {name: tensor.detach().to(device) for name, tensor in _tensors(prior).items()}
    x = torch.zeros(1, *shape, device=device, requires_grad=with_gradient)
    s = torch.ones(1, device=device)
    labels = torch.zeros(1, dtype=torch.long, device=device) if prior.classes else None
    with _uncounted_in_float32(prior), torch.set_grad_enabled(with_gradient), _Meter() as meter:
        denoised = functional_call(prior, weights, (x, s, labels))
        operations = meter.operations
        if with_gradient:
            denoised.sum().backward()
    return Cost(operations, meter.peak)


@contextmanager
def _uncounted_in_float32(prior: Denoiser) -> Iterator[None]:
    before = prior.evaluations, prior.on_evaluation, prior.precision
    prior.on_evaluation, prior.precision = None, "float32"
    try:
        yield
    finally:
        prior.evaluations, prior.on_evaluation, prior.precision = before
