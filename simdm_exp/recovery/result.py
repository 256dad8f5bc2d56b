"""What a recovery returns."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

VERDICTS = ((18, "reliable"), (35, "right in outline"), (math.inf, "not to be trusted"))
UNTRUSTED = VERDICTS[-1][1]


def verdict_for(angle: float) -> str:
    return next((word for limit, word in VERDICTS if angle < limit), UNTRUSTED)


@dataclass(frozen=True)
class Recovery:
    """Every field has one entry per picture. Those after `y` are filled in if left out."""

    images: np.ndarray  # (batch, channels, height, width) in [0, 1]
    angle_error: np.ndarray  # (batch,): the estimated angle to the true image, in degrees
    z: np.ndarray  # (batch, m): the estimated A x / ||x||. Against y, it traces the link.
    y: np.ndarray  # (batch, m), as it was read; less a dark frame, and with pairs subtracted
    verdict: Any = None  # (batch,): one of the three in VERDICTS
    detail_error: Any = None  # (batch,): as angle_error, with each colour's mean removed
    held_out: Any = None  # (batch, m): whether that z was predicted without its own reading
    link: Any = None  # (batch, m): the z that the learned link gives each y, or NaN
    notes: Any = None  # (batch,): sentences on what is doubtful, and which option may help
    mirrored: Any = None  # (batch,): whether 1 - image explains the readings just as well
    method: Any = None  # (batch,): the title of the method that made it
    sensor: Any = None  # (batch,) dictionaries of what was found: "link", "noise", "drift"...
    values: Any = None  # as `images`, unclipped; in the units of A and y where they are known
    plain: Any = None  # as `images`: a reconstruction without a prior, or NaN
    residual: Any = None  # (batch, *the readings' shape): what the picture leaves unexplained

    def __post_init__(self) -> None:
        count = len(self.images)
        detail = self.angle_error if self.detail_error is None else self.detail_error
        defaults = {
            "verdict": np.array([verdict_for(angle) for angle in detail]),
            "detail_error": detail,
            "held_out": np.ones(np.shape(self.z), bool),
            "link": np.broadcast_to(np.nan, np.shape(self.z)),
            "notes": np.full(count, ""),
            "mirrored": np.zeros(count, bool),
            "method": np.full(count, ""),
            "sensor": np.array([{} for _ in range(count)]),
            "values": self.images,
            "plain": np.broadcast_to(np.float32("nan"), np.shape(self.images)),
            "residual": np.broadcast_to(np.float32("nan"), np.shape(self.z)),
        }
        for name, default in defaults.items():
            if getattr(self, name) is None:
                object.__setattr__(self, name, default)

    @classmethod
    def joined(cls, batches: Sequence[Self]) -> Self:
        columns = zip(*(vars(batch).values() for batch in batches), strict=True)
        return cls(*map(np.concatenate, columns))

    def take(self, pictures: np.ndarray) -> Self:
        return type(self)(*(column[pictures] for column in vars(self).values()))
