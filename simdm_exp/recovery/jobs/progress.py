"""How far a run is: a bar on a terminal, and now and then a line in a log."""

import logging
import time

from tqdm import tqdm

from simdm_exp.recovery.job import Job

log = logging.getLogger(__name__)

LONG = 20  # seconds, from which a run is worth an estimate, and between two lines at least
LINES = 20  # in a long run's log, apart from a line every QUIET seconds
QUIET = 600


class Progress:
    def __init__(self, job: Job, done: int, foreseen: float | None, workers: int) -> None:
        self._job, self._before, self._done, self._workers = job, done, done, workers
        self._start = self._told = time.monotonic()
        if foreseen and foreseen >= LONG:
            left = job.pieces - done
            what = job.noun if left == 1 else job.nouns
            log.info("%d %s to solve, in roughly %s.", left, what, in_words(foreseen))
        self._bar = tqdm(total=job.pieces, initial=done, unit=job.noun, delay=2, disable=None)

    def advance(self) -> None:
        self._done += 1
        self._bar.update()
        now, solved = time.monotonic(), self._done - self._before
        # Workers finish in rounds, so the first of a round says as much as its last.
        left = self._job.pieces - self._done
        rounds = -(-solved // self._workers)
        remaining = (now - self._start) / rounds * left / self._workers
        pause = min(max(LONG, (now - self._start + remaining) / LINES), QUIET)
        if self._bar.disable and left and now - self._told >= (pause if rounds > 1 else LONG):
            self._told = now
            log.info(
                "%d of %d %s done, about %s left.",
                *(self._done, self._job.pieces, self._job.nouns, in_words(remaining)),
            )

    def close(self) -> None:
        self._bar.close()


def in_words(seconds: float) -> str:
    if seconds < 100:
        return f"{max(seconds, 1):.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 6000 else f"{seconds / 3600:.1f} h"
