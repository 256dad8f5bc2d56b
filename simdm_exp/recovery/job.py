"""Work that falls into pieces: batches of vectors, slices of a scan, or tiles of a photograph."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from functools import cached_property

from simdm_exp.methods._sensor import Sensor
from simdm_exp.recovery.result import Recovery


class Job(ABC):
    """Opened twice from the same inputs, it has the same pieces with the same results.

    So they can be solved in any order, by any process, and a killed run can go on.
    """

    noun, nouns = "batch", "batches"  # what messages call its pieces
    remedy = ""  # a sentence on the options that make a piece smaller
    reference: int | None = None  # the piece whose sensor the others are given, if they share one

    @property
    @abstractmethod
    def pictures(self) -> int:
        """How many it gives in all."""

    @property
    def pieces(self) -> int:
        return self.pictures

    @abstractmethod
    def solve(self, piece: int) -> Recovery: ...

    @cached_property
    def shared(self) -> Sensor:
        """The sensor of the reference piece. A run sets it, so that it is learned only once."""
        assert self.reference is not None
        return self.solve(self.reference).calibration[0]

    def calibrate(self) -> Sensor:
        """The sensor of its first picture, from as few pieces as that takes."""
        return next(self.assembled(map(self.solve, range(self.pieces)))).calibration[0]

    def typical(self) -> "Job":
        """The `Task` of its largest piece, unsolved, from which time and memory are foreseen."""
        return self

    def indirect_inputs(self) -> list[str]:
        """Digests of what it reads beyond the files that its options name."""
        return []

    def assembled(self, solved: Iterable[Recovery]) -> Iterator[Recovery]:
        """The pictures, from all pieces in order."""
        return iter(solved)
