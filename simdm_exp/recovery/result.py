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
    """Recovered pictures, with what is needed to judge them without the truth.

    Every field is a NumPy array with one entry per picture. Those after `y` are filled in if left
    out. Where a reading is missing, `y`, `z`, `link` and `residual` are NaN.

    Attributes:
        images: (batch, channels, height, width) in [0, 1].
        angle_error: The estimated angle to the true image, about mid-grey, in degrees.
        z: (batch, m): the estimated A x / ||x||. Against y, it traces the link.
        y: (batch, m), as it was read; less a dark frame, over a flat, and with pairs subtracted.
        verdict: "reliable", "right in outline" or "not to be trusted", from `detail_error`.
        detail_error: As `angle_error`, with each colour's mean removed.
        held_out: (batch, m): whether that z was predicted without its own reading.
        link: (batch, m): the z that the learned link gives each y, or NaN.
        notes: Sentences on what is doubtful, and which option may help.
        mirrored: Whether 1 - image explains the readings just as well.
        method: The title of the method that made the picture.
        sensor: A dictionary of what was found of the sensor, such as "link", "noise" or "drift".
        values: As `images`, but unclipped. Under a named link, and from SIM-PnP, they are in the
            units of A and y.
        plain: As `images`: a reconstruction without a prior, or NaN.
        residual: (batch, *the readings' shape): what the picture leaves unexplained, in deviations
            of z.
        calibration: The `Sensor` that was learned or given, for `calibration=` of a later call.
    """

    images: np.ndarray
    angle_error: np.ndarray
    z: np.ndarray
    y: np.ndarray
    verdict: Any = None
    detail_error: Any = None
    held_out: Any = None
    link: Any = None
    notes: Any = None
    mirrored: Any = None
    method: Any = None
    sensor: Any = None
    values: Any = None
    plain: Any = None
    residual: Any = None
    calibration: Any = None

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
            "calibration": np.full(count, None),
        }
        for name, default in defaults.items():
            if getattr(self, name) is None:
                object.__setattr__(self, name, default)

    @classmethod
    def joined(cls, batches: Sequence[Self]) -> Self:
        """The pictures of all batches, in order."""
        columns = zip(*(vars(batch).values() for batch in batches), strict=True)
        return cls(*map(np.concatenate, columns))

    def take(self, pictures: np.ndarray) -> Self:
        """The pictures at these indices, or under this mask."""
        return type(self)(*(column[pictures] for column in vars(self).values()))
