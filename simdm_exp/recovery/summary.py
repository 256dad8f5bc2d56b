"""A recovery in words and in JSON."""

import json
import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np

from simdm_exp.files import OTHER_SIGN
from simdm_exp.recovery.result import Recovery

MOST_LINES, MOST_NOTES, MOST_NAMED = 12, 20, 5
MIRRORED = f"The readings cannot tell a picture from its negative, which is in {OTHER_SIGN}/."


def picture_name(index: int) -> str:
    return f"{index:04d}.png"


def held_out_correlation(recovery: Recovery, index: int) -> float | None:
    """The rank correlation of the held-out readings with their predictions."""
    z, y = (values[index][recovery.held_out[index]] for values in (recovery.z, recovery.y))
    varied = len(z) > 2 and np.ptp(z) > 0 and np.ptp(y) > 0
    return float(np.corrcoef(_ranks(z), _ranks(y))[0, 1]) if varied else None


def _ranks(values: np.ndarray) -> np.ndarray:
    """Twice the ranks, with ties averaged. scipy.stats takes half a second to load."""
    ordered = np.sort(values)
    return ordered.searchsorted(values, "left") + ordered.searchsorted(values, "right")


def notes_of(recovery: Recovery) -> list[str]:
    pairs = zip(recovery.notes, recovery.mirrored, strict=True)
    return [f"{note} {MIRRORED * bool(mirrored)}".strip() for note, mirrored in pairs]


def entries(recovery: Recovery, first: int = 0) -> list[dict[str, Any]]:
    """`first` is the number of its first picture."""
    return [
        {
            "image": picture_name(first + index),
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


class Tally:
    """The terminal's report on a stream of pictures. It does not grow with the stream."""

    def __init__(self) -> None:
        self.count = 0
        self._first: list[str] = []
        self._verdicts: Counter[str] = Counter()
        self._notes: Counter[str] = Counter()
        self._named: dict[str, list[int]] = {}
        self._unlisted = False

    def add(self, recovery: Recovery) -> "Tally":
        columns = (recovery.angle_error, recovery.detail_error, recovery.verdict)
        for angle, detail, verdict, note in zip(*columns, notes_of(recovery), strict=True):
            if self.count < MOST_LINES:
                self._first.append(
                    f"{picture_name(self.count)}  estimated error {angle:4.1f} degrees, "
                    f"{detail:4.1f} without the mean: {verdict}"
                )
            self._verdicts[verdict] += 1
            if note and (note in self._notes or len(self._notes) < MOST_NOTES):
                self._notes[note] += 1
                self._named[note] = [*self._named.get(note, []), self.count][:MOST_NAMED]
            elif note:
                self._unlisted = True
            self.count += 1
        return self

    def lines(self) -> list[str]:
        lines = list(self._first)
        if self.count > MOST_LINES:
            tally = ", ".join(f"{count} {word}" for word, count in self._verdicts.items())
            lines.append(f"... and {self.count - MOST_LINES} more. In all: {tally}.")
        lines += [_remark(note, self._named[note], count) for note, count in self._notes.items()]
        return lines + ["diagnostics.json has more notes."] * self._unlisted


def remarks(notes: Sequence[str]) -> list[str]:
    """Each note once, with the numbers of the pictures that it is about."""
    about = defaultdict(list)
    for index, note in enumerate(notes):
        about[note].append(index)
    return [_remark(note, numbers, len(numbers)) for note, numbers in about.items() if note]


def _remark(note: str, numbers: Sequence[int], count: int) -> str:
    more = f" and {count - MOST_NAMED} more" * (count > MOST_NAMED)
    return f"Picture{'s' * (count > 1)} {', '.join(map(str, numbers[:MOST_NAMED]))}{more}: {note}"


def as_json(value: Any, indent: int | None = None) -> str:
    """NumPy's numbers count as numbers."""
    return json.dumps(value, indent=indent, default=lambda number: number.tolist())
