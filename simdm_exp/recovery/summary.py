"""A recovery in words and in JSON."""

import math
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.stats

from simdm_exp.recovery.result import Recovery

MOST_LINES, MOST_NAMED = 12, 5
OTHER_SIGN = "other_sign"
MIRRORED = f"The readings cannot tell a picture from its negative, which is in {OTHER_SIGN}/."


def picture_name(index: int) -> str:
    return f"{index:04d}.png"


def held_out_correlation(recovery: Recovery, index: int) -> float | None:
    """The rank correlation of the held-out readings with their predictions."""
    z, y = (values[index][recovery.held_out[index]] for values in (recovery.z, recovery.y))
    varied = len(z) > 2 and np.ptp(z) > 0 and np.ptp(y) > 0
    return float(scipy.stats.spearmanr(z, y).statistic) if varied else None


def notes_of(recovery: Recovery) -> list[str]:
    pairs = zip(recovery.notes, recovery.mirrored, strict=True)
    return [f"{note} {MIRRORED * bool(mirrored)}".strip() for note, mirrored in pairs]


def entries(recovery: Recovery) -> list[dict[str, Any]]:
    return [
        {
            "image": picture_name(index),
            "angle_error_degrees": float(recovery.angle_error[index]),
            "cosine": math.cos(math.radians(recovery.angle_error[index])),
            "verdict": str(recovery.verdict[index]),
            "detail_error_degrees": float(recovery.detail_error[index]),
            "held_out_correlation": held_out_correlation(recovery, index),
            "method": str(recovery.method[index]),
            "notes": notes,
            "sensor": recovery.sensor[index],
        }
        for index, notes in enumerate(notes_of(recovery))
    ]


def terminal_lines(recovery: Recovery) -> list[str]:
    columns = zip(recovery.angle_error, recovery.detail_error, recovery.verdict, strict=True)
    lines = [
        f"{picture_name(index)}  estimated error {angle:4.1f} degrees, {detail:4.1f} without the "
        f"mean: {verdict}"
        for index, (angle, detail, verdict) in enumerate(columns)
    ]
    if len(lines) > MOST_LINES:
        tally = ", ".join(f"{count} {word}" for word, count in Counter(recovery.verdict).items())
        lines[MOST_LINES:] = [f"... and {len(lines) - MOST_LINES} more. In all: {tally}."]
    return [*lines, *remarks(notes_of(recovery))]


def remarks(notes: Sequence[str]) -> list[str]:
    """Each note once, with the numbers of the pictures that it is about."""
    lines = []
    for note in filter(None, dict.fromkeys(notes)):
        numbers = [str(index) for index, own in enumerate(notes) if own == note]
        more = f" and {len(numbers) - MOST_NAMED} more" * (len(numbers) > MOST_NAMED)
        lines.append(
            f"Picture{'s' * (len(numbers) > 1)} {', '.join(numbers[:MOST_NAMED])}{more}: {note}"
        )
    return lines
