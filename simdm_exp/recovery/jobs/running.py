"""A job from start to end."""

import logging
from collections.abc import Generator, Iterator
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import torch

from simdm_exp.recovery.jobs import cluster, forecast
from simdm_exp.recovery.jobs.identity import fingerprint
from simdm_exp.recovery.jobs.progress import Progress
from simdm_exp.recovery.jobs.request import Request
from simdm_exp.recovery.jobs.sharing import WorkerPool, solved
from simdm_exp.recovery.jobs.store import Store
from simdm_exp.recovery.result import Recovery

log = logging.getLogger(__name__)


class Run:
    """With an `output` folder, it keeps each finished piece there, and takes up those it finds."""

    def __init__(self, request: Request, output: Path | None = None) -> None:
        self.request, self.job = request, _as_seen_here(request).open()
        forecast.require_room(self.job)
        self._store = None
        if output is not None and self.job.pieces > 1:
            self._store = Store(output, fingerprint(request, self.job, output))
        finished = self._store.finished if self._store else set()
        self._wanted = [piece for piece in range(self.job.pieces) if piece not in finished]
        self._pool = WorkerPool.of(request, len(self._wanted))
        if self._pool.local and self._pool.size > 1:
            forecast.require_room(self.job, self._pool.size)

    def batches(self) -> Generator[Recovery, None, None]:
        """The pictures, in order. Closing it ends the workers."""
        self._announce()
        with closing(self._pieces()) as pieces:
            yield from self.job.assembled(pieces)

    def _announce(self) -> None:
        job, done = self.job, self.job.pieces - len(self._wanted)
        if done:
            log.info("Resuming: %d of %d %s are finished already.", done, job.pieces, job.nouns)
        elif self._store and self._store.foreign:
            log.info("Starting afresh: the unfinished run had other inputs, options or code.")
        if self._pool.size > 1 and self._wanted:
            log.info("%d workers share %d %s.", self._pool.size, len(self._wanted), job.nouns)
        if self.request.options.workers > job.pieces < job.pictures:
            log.info("Lower batch_size to keep more than %d of the workers busy.", job.pieces)

    def _pieces(self) -> Generator[Recovery, None, None]:
        job, first, pool = self.job, self.job.reference, self._pool
        seconds = forecast.seconds_for(job, len(self._wanted), pool) if self._wanted else None
        with closing(Progress(job, job.pieces - len(self._wanted), seconds, pool.size)) as progress:
            if first is not None:  # it calibrates the others, so it is solved before them
                alone = WorkerPool(1, local=True) if pool.local else pool
                (reference,) = self._finished([first], alone, progress)
                job.shared = reference.calibration[0]
            others = [piece for piece in range(job.pieces) if piece != first]
            with closing(self._finished(others, pool, progress)) as rest:
                yield from (reference if k == first else next(rest) for k in range(job.pieces))

    def _finished(
        self, pieces: list[int], pool: WorkerPool, progress: Progress
    ) -> Generator[Recovery, None, None]:
        """These pieces in order, from the store or else solved."""
        store, wanted = self._store, sorted({*pieces} & {*self._wanted})
        with closing(solved(self.request, self.job, wanted, pool)) as fresh:
            for piece in pieces:
                if store and piece in store.finished:
                    yield store.load(piece)
                else:
                    yield self._kept(piece, fresh, progress)

    def _kept(self, piece: int, fresh: Iterator[Recovery], progress: Progress) -> Recovery:
        recovery = next(fresh)
        if self._store:
            self._store.save(piece, recovery)
        progress.advance()
        return recovery


def _as_seen_here(request: Request) -> Request:
    """The machine that only hands work to a cluster needs no GPU of its own."""
    remote = cluster._backend() and not WorkerPool.of(request, 2).local
    if remote and request.options.device.startswith("cuda") and not torch.cuda.is_available():
        return replace(request, given={**request.given, "device": "cpu"})
    return request
