"""Work that falls into pieces: batches of vectors, slices of a scan, or tiles of a photograph."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator

from simdm_exp.recovery.result import Recovery


class Job(ABC):
    """Opened twice from the same inputs, it has the same pieces with the same results.

    So they can be solved in any order, by any process, and a killed run can go on.
    """

    @property
    @abstractmethod
    def pictures(self) -> int:
        """How many it gives in all."""

    @property
    @abstractmethod
    def pieces(self) -> int: ...

    @abstractmethod
    def solve(self, piece: int) -> Recovery: ...

    def assembled(self, solved: Iterable[Recovery]) -> Iterator[Recovery]:
        """The pictures, from all pieces in order."""
        return iter(solved)
