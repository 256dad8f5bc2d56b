"""What a method knows of its pictures, beyond the pictures themselves."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any, NamedTuple

import torch
from torch import Tensor

from simdm_exp.methods._sensor import Sensor


class Note(NamedTuple):
    whom: Tensor  # (batch,) whether it is about each picture
    text: str  # whole sentences, with the option that may help
    fatal: bool = False  # such a picture is not to be trusted, whatever its error


@dataclass(frozen=True, eq=False)
class Estimate:
    """What `Method.solve` returns. Only `images` is required.

    With an `error`, the verdict of `recover` is the method's own. Without one, SIM-AMP or SIM-PnP
    also solves the problem, to judge the pictures.

    Attributes:
        images: (batch, *shape), in the prior's pixel range, unclipped.
        error: (batch,): E |x - mean|^2 / n, for the true picture x.
        mean: The posterior mean of x, if that is not `images`.
        z: (batch, m): the predicted A x, up to a factor.
        held_out: (batch, m): whether that z owes nothing to its own reading.
        inverse_link: (batch, m): the z that the learned link gives each y.
        mirrored: Whether -images explains the readings just as well.
        notes: Triples of a (batch,) mask, a sentence about those pictures, and whether it makes
            them "not to be trusted".
        set_aside: (batch, m): the readings that the method took to be outliers.
        sensor: For each picture, a dictionary of what the method found of the sensor.
        values: As `images`, but in such units that A values = y - dark.
        calibration: For each picture, the `Sensor` that later readings could be given.
    """

    images: Tensor
    error: Tensor | None = None
    mean: Tensor | None = None
    z: Tensor | None = None
    held_out: Tensor | None = None
    inverse_link: Tensor | None = None
    mirrored: bool = False
    notes: Sequence[Note] = ()
    set_aside: Tensor | None = None
    sensor: Sequence[Mapping[str, Any]] = ()
    values: Tensor | None = None
    calibration: Sequence[Sensor] = ()

    def to(self, device: torch.device) -> "Estimate":
        """With every tensor on that device. A user's method may have made some on the CPU."""
        known = {field.name: getattr(self, field.name) for field in fields(Estimate)}
        tensors = {name: value for name, value in known.items() if torch.is_tensor(value)}
        if all(tensor.device == device for tensor in tensors.values()):
            return self
        known.update((name, tensor.to(device)) for name, tensor in tensors.items())
        return Estimate(**known)


class TupleEstimate(Estimate):
    """Base of the results that are named tuples too, and still unpack as such."""

    def __init__(self, *_: object, **__: object) -> None:
        """The tuple has taken the arguments."""

    def know(self, **fields: object) -> None:
        vars(self).update(fields)
