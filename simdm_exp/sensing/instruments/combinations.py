"""Operators made from others."""

from functools import cached_property
from typing import Literal

import torch
from torch import Tensor

from simdm_exp.errors import UserError
from simdm_exp.randomness import Noise
from simdm_exp.sensing.instruments.base import Instrument
from simdm_exp.sensing.operator import Operator

Pairing = Literal["alternating", "halves"]


class Affine(Instrument):
    """`scale` times A, plus `shift` in every entry."""

    def __init__(self, inner: Operator, scale: float, shift: float = 0.0) -> None:
        super().__init__(inner.m, inner.n, inner.device)
        self.inner, self.scale, self.shift = inner, scale, shift

    def _forward(self, x: Tensor) -> Tensor:
        return self.scale * self.inner(x) + self.shift * x.sum(1, keepdim=True)

    def _adjoint(self, g: Tensor) -> Tensor:
        return self.scale * self.inner.adjoint(g) + self.shift * g.sum(1, keepdim=True)


class Reordered(Instrument):
    """Column j of `inner` multiplies the pixel `pixel_order[j]`."""

    def __init__(self, inner: Operator, pixel_order: Tensor) -> None:
        super().__init__(inner.m, inner.n, inner.device)
        self.inner, self.order = inner, pixel_order.to(inner.device)
        self.columns, self.unit = self.order.argsort(), inner.unit

    def _forward(self, x: Tensor) -> Tensor:
        return self.inner(x[:, self.order])

    def _adjoint(self, g: Tensor) -> Tensor:
        return self.inner.adjoint(g)[:, self.columns]

    def entry_moments(self) -> tuple[float, float]:
        if isinstance(self.inner, Instrument):
            return self.inner.entry_moments()
        return super().entry_moments()


class PerChannel(Instrument):
    """Each colour plane measured in turn, up to m readings in all."""

    def __init__(self, inner: Operator, channels: int, m: int | None = None) -> None:
        super().__init__(m or channels * inner.m, channels * inner.n, inner.device)
        self.inner, self.channels = inner, channels

    def _forward(self, x: Tensor) -> Tensor:
        return self.inner(x.reshape(-1, self.inner.n)).reshape(len(x), -1)[:, : self.m]

    def _adjoint(self, g: Tensor) -> Tensor:
        whole = g.new_zeros(len(g), self.channels * self.inner.m)
        whole[:, : self.m] = g
        return self.inner.adjoint(whole.view(-1, self.inner.m)).reshape(len(g), -1)


def pair_differences(readings: Tensor, pairing: Pairing) -> Tensor:
    """Each pattern's reading less its complement's, along the last axis."""
    if pairing == "alternating":
        return readings[..., ::2] - readings[..., 1::2]
    first, second = readings.chunk(2, dim=-1)
    return first - second


class Paired(Instrument):
    """The differences of rows that come in pairs."""

    def __init__(self, inner: Operator, pairing: Pairing) -> None:
        super().__init__(inner.m // 2, inner.n, inner.device)
        self.inner, self.pairing = inner, pairing

    def _forward(self, x: Tensor) -> Tensor:
        return pair_differences(self.inner(x), self.pairing)

    def _adjoint(self, g: Tensor) -> Tensor:
        both = g[:, None] * g.new_tensor([[1], [-1]])
        return self.inner.adjoint((both.mT if self.pairing == "alternating" else both).flatten(1))


class Selected(Instrument):
    """Some of A's rows."""

    def __init__(self, inner: Operator, rows: Tensor) -> None:
        super().__init__(len(rows), inner.n, inner.device)
        self.inner, self.kept = inner, rows

    def _forward(self, x: Tensor) -> Tensor:
        return self.inner(x)[:, self.kept]

    def _adjoint(self, g: Tensor) -> Tensor:
        return self.inner.adjoint(g.new_zeros(len(g), self.inner.m).index_copy_(1, self.kept, g))


class SomeRows(Operator):
    """Unlike `Selected`, it keeps what is known of the whole: rows of an i.i.d. A are i.i.d."""

    def __init__(self, whole: Operator, rows: Tensor) -> None:
        super().__init__(len(rows), whole.n, whole.device)
        self.whole, self.rows = whole, rows
        self.is_complex = whole.is_complex
        self.orthogonal_rows, self.frame_rows = whole.orthogonal_rows, whole.frame_rows
        self.removed_mean = whole.removed_mean

    @cached_property
    def iid(self) -> bool:
        return self.whole.iid

    def _forward(self, x: Tensor) -> Tensor:
        return self.whole(x)[:, self.rows]

    def _adjoint(self, g: Tensor) -> Tensor:
        return self.whole.adjoint(g.new_zeros(len(g), self.whole.m).index_copy_(1, self.rows, g))

    def _row_energy(self) -> Tensor:
        return self.whole.row_energy[self.rows]


def row_numbers(operator: Operator) -> tuple[Tensor, Operator]:
    """The place of each row in the whole instrument, and that instrument."""
    if isinstance(operator, Selected):
        places, whole = row_numbers(operator.inner)
        return places[operator.kept], whole
    if isinstance(operator, SomeRows):
        places, whole = row_numbers(operator.whole)
        return places[operator.rows], whole
    return torch.arange(operator.m, device=operator.device), operator


def seeing_rows(operator: Operator) -> Tensor:
    """(m,) whether each row has an entry that is not zero."""
    size = operator(Noise(range(3), operator.device).normal(operator.n)).abs().amax(0)
    if not size.any():
        raise UserError("A gives 0 for every picture, so it measures nothing. Check it.")
    return size > 1e-5 * size.mean()


def without_blind_rows(operator: Operator) -> Operator:
    """A row of zeros is a missing reading, whatever stands in its place in y."""
    seeing = seeing_rows(operator)
    return operator if seeing.all() else Selected(operator, seeing.nonzero()[:, 0])


def standardised(source: Instrument) -> Operator:
    """With entries of mean 0 and variance 1, as the methods for an i.i.d. A take it."""
    mean, deviation = source.entry_moments()
    if not deviation > 1e-5 * abs(mean):
        raise UserError("All entries of A are equal, so it measures no picture. Check the file.")
    operator = Affine(source, 1 / deviation, -mean / deviation)
    operator.removed_mean = mean / deviation
    return operator
