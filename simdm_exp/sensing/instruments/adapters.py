"""Other libraries' operators, known by their methods alone."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from torch import Tensor

from simdm_exp.errors import UserError, first_line
from simdm_exp.hardware import is_out_of_memory
from simdm_exp.randomness import Noise
from simdm_exp.sensing.instruments.base import Instrument

TOLERANCE = 0.02  # of the tests of linearity and of the adjoint; single precision needs 1e-5

Product = Callable[[Tensor], Tensor]


def is_linear_operator(candidate: Any) -> bool:
    """SciPy's or PyLops's."""
    return all(hasattr(candidate, name) for name in ("matvec", "rmatvec", "shape"))


def is_physics(candidate: Any) -> bool:
    """deepinv's. Its nonlinear physics have no adjoint, which is reported when they are tried."""
    return callable(getattr(type(candidate), "A", None))


class OperatorAdapter(Instrument):
    """Two functions of (batch, n) and (batch, m), scaled so that any unit fits single precision."""

    def __init__(
        self, forward: Product, adjoint: Product, m: int, n: int, device: torch.device
    ) -> None:
        super().__init__(m, n, device)
        self.products, self.scale = (forward, adjoint), 1.0
        size = float(self._forward(self._random(n)).square().mean().sqrt())
        if not size:
            raise UserError("A gives 0 for every picture, so it measures nothing. Check it.")
        self.scale, self.unit = 1 / size, size

    def _forward(self, x: Tensor) -> Tensor:
        return self._apply(self.products[0], x, self.m, "A x")

    def _adjoint(self, g: Tensor) -> Tensor:
        return self._apply(self.products[1], g, self.n, "A's adjoint")

    def _apply(self, product: Product, vectors: Tensor, length: int, name: str) -> Tensor:
        result = _calling(product, vectors, name).reshape(len(vectors), -1)
        if result.shape[1] != length:
            raise UserError(
                f"{name} gives {result.shape[1]} values, not {length}. Check its shape."
            )
        if result.is_complex():
            raise UserError(f"{name} is complex. Give a complex A as an array, or use masks=.")
        if not result.isfinite().all():
            raise UserError(f"{name} gives a NaN or an infinity. Correct the operator.")
        return (self.scale * result).to(vectors)

    def _random(self, length: int, first_seed: int = 0) -> Tensor:
        return Noise(range(first_seed, first_seed + 4), self.device).normal(length).double()

    def verify(self) -> None:
        """A x must be linear, and <A x, g> must equal <x, A^T g>."""
        x, g = self._random(self.n), self._random(self.m, 4)
        z = self._forward(x)
        mixed = self._forward(x[:1] - 2 * x[1:2])
        if (mixed - z[:1] + 2 * z[1:2]).norm() > TOLERANCE * mixed.norm():
            raise UserError(
                "A is not linear, or adds noise of its own. Give only the linear part; "
                "the link is learned."
            )
        # Random pairs show any mismatch, and g = A x measures a constant factor precisely.
        g = torch.cat([g, z])
        ours, theirs = z @ g.T, x @ self._adjoint(g).T
        factor = float((ours * theirs).sum() / ours.square().sum())
        mismatch = float((theirs - factor * ours)[:, :4].norm() / ours[:, :4].norm())
        if mismatch > TOLERANCE * abs(factor) or not factor:
            fault = f"misses by {100 * mismatch / (abs(factor) or 1):.0f}%" if factor else "gives 0"
        elif abs(factor - 1) > TOLERANCE:
            fault = f"is {factor:.3g} times what it should be"
        else:
            return
        raise UserError(
            f"A's adjoint is wrong: in the test of <A x, g> = <x, A^T g> it {fault}. It must be "
            "the exact transpose, not an inverse or a filtered back-projection. "
            "check=false goes on with it."
        )


def from_linear_operator(source: Any, device: torch.device) -> OperatorAdapter:
    def on_host(product: Callable[[np.ndarray], Any]) -> Product:
        # One flat copy at a time is the one form that every user's function takes.
        return lambda vectors: torch.from_numpy(
            np.stack([np.array(product(row.copy())) for row in vectors.double().cpu().numpy()])
        )

    m, n = map(int, source.shape)
    return OperatorAdapter(on_host(source.matvec), on_host(source.rmatvec), m, n, device)


def from_physics(physics: Any, shape: tuple[int, ...], device: torch.device) -> OperatorAdapter:
    """`shape` is that of one picture as the physics takes it."""
    held = [*physics.buffers(), *physics.parameters()] if hasattr(physics, "buffers") else []
    like = max((t for t in held if t.is_floating_point()), key=torch.numel, default=torch.ones(1))

    def measure(x: Tensor) -> Any:
        return physics.A(x.to(like).reshape(-1, *shape))

    reading = _calling(measure, torch.zeros(1, *shape), f"A x, for a picture of shape {shape},")
    parts = [reading] if torch.is_tensor(reading) else list(reading)  # stacked physics give a list
    sizes = [part.numel() for part in parts]

    def adjoint(g: Tensor) -> Tensor:
        pieces = zip(g.to(like).split(sizes, 1), parts, strict=True)
        shaped = [piece.reshape(-1, *part.shape[1:]) for piece, part in pieces]
        return physics.A_adjoint(shaped[0] if torch.is_tensor(reading) else type(reading)(shaped))

    return OperatorAdapter(
        lambda x: joined(measure(x)), adjoint, sum(sizes), math.prod(shape), device
    )


def joined(readings: Any) -> Any:
    """deepinv's list of the readings of several physics, as (batch, m). Others stay as they are."""
    if type(readings).__name__ != "TensorList":
        return readings
    return torch.cat([part.flatten(1) for part in readings], 1)


def _calling(product: Product, vectors: Tensor, name: str) -> Tensor:
    try:
        return product(vectors).detach()
    except Exception as error:  # a user's code may fail in any way
        if is_out_of_memory(error):
            raise
        raise UserError(f"{name} failed ({first_line(error)}). Check A and shape.") from error
