"""Work that falls into pieces: batches of vectors, slices of a scan, or tiles of a photograph."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator

from simdm_exp.recovery.result import Recovery


class Job(ABC):
    """Opened twice from the same inputs, it has the same pieces with the same results.

    So they can be solved in any order, by any process, and a killed run can go on.
    """

    noun, nouns = "batch", "batches"  # what messages call its pieces
    remedy = ""  # a sentence on the options that make a piece smaller

    @property
    @abstractmethod
    def pictures(self) -> int:
        """How many it gives in all."""

    @property
    @abstractmethod
    def pieces(self) -> int: ...

    @abstractmethod
    def solve(self, piece: int) -> Recovery: ...

    def typical(self) -> "Job":
        """The `Task` of its largest piece, unsolved, from which time and memory are foreseen."""
        return self

    def indirect_inputs(self) -> list[str]:
        """Digests of what it reads beyond the files that its options name."""
        return []

    def assembled(self, solved: Iterable[Recovery]) -> Iterator[Recovery]:
        """The pictures, from all pieces in order."""
        return iter(solved)
