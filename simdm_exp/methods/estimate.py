"""What a method knows of its pictures, beyond the pictures themselves."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from torch import Tensor


class Note(NamedTuple):
    whom: Tensor  # (batch,) whether it is about each picture
    text: str  # whole sentences, with the option that may help
    fatal: bool = False  # such a picture is not to be trusted, whatever its error


@dataclass(frozen=True, eq=False)
class Estimate:
    """Only `images` is required. With an `error`, the verdict is the method's own."""

    images: Tensor  # (batch, *shape), in the prior's pixel range, unclipped
    error: Tensor | None = None  # (batch,): E |x - mean|^2 / n, for the true picture x
    mean: Tensor | None = None  # the posterior mean of x, if that is not `images`
    z: Tensor | None = None  # (batch, m): the predicted A x, up to a factor
    held_out: Tensor | None = None  # (batch, m): whether that z owes nothing to its own reading
    inverse_link: Tensor | None = None  # (batch, m): the z that the learned link gives each y
    mirrored: bool = False  # whether -images explains the readings just as well
    notes: Sequence[Note] = ()
    set_aside: Tensor | None = None  # (batch, m): the readings that it took to be wild
    sensor: Sequence[Mapping[str, Any]] = ()  # for each picture, what it found of the sensor
    values: Tensor | None = None  # as `images`, but in such units that A values = y - dark


class TupleEstimate(Estimate):
    """Base of the results that are named tuples too, and still unpack as such."""

    def __init__(self, *_: object, **__: object) -> None:
        """The tuple has taken the arguments."""

    def know(self, **fields: object) -> None:
        vars(self).update(fields)
