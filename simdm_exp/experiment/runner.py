"""The run loop: measure, recover, score and record, a batch at a time."""

import logging
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import torch
from PIL import Image
from torch import Tensor
from tqdm import tqdm

from simdm_exp import hardware
from simdm_exp.data.images import save_png, to_picture, to_unit
from simdm_exp.errors import UserError, first_line
from simdm_exp.experiment._logging import logging_run
from simdm_exp.experiment._pixel_range import warn_of_other_range
from simdm_exp.experiment.forecast import announce
from simdm_exp.experiment.key import outside_sources
from simdm_exp.experiment.record import Identity, Record, Row
from simdm_exp.experiment.schema import Config
from simdm_exp.experiment.scoring import Scorer
from simdm_exp.experiment.setup import Setup
from simdm_exp.experiment.summarize import list_images, summarize
from simdm_exp.fingerprint import in_use
from simdm_exp.methods.base import diverged
from simdm_exp.methods.function import checked_images
from simdm_exp.metrics.scores import sign_is_right
from simdm_exp.priors.relay import nfe_after_relay
from simdm_exp.report.sheet import picture_sheet
from simdm_exp.report.summary import DISTANCES, read_summary

log = logging.getLogger(__name__)

GRID_IMAGES = 10
FEATURE_BATCH = 10
PUBLISHING_SHARE = 0.05  # of the time, at most, goes into rewriting the summary as the run grows
BAR = "{desc}: {percentage:3.0f}%|{bar}| {n:.0f}/{total} images [{elapsed} gone, {remaining} left]"


def run(
    config: Config, folder: Path | None = None, unavailable: Mapping[str, str] | None = None
) -> "Run":
    """Do what is missing of this run. The result's `folder` holds its record.

    `folder` names an existing record of the same run; `unavailable` is as for Scorer.
    """
    try:
        with in_use(outside_sources(config).values()):
            job = Run(config, folder, unavailable)
            with logging_run(config, job.folder) as job.on_progress:
                job.finish()
    except (MemoryError, RuntimeError) as error:
        if not hardware.is_out_of_memory(error):
            raise
        raise UserError(
            f"Out of memory while loading or scoring ({first_line(error)[:80]}). Free the device, "
            "or use a smaller model or metrics=basic; finished images are kept."
        ) from error
    return job


class Run:
    def __init__(
        self,
        config: Config,
        folder: Path | None = None,
        unavailable: Mapping[str, str] | None = None,
    ) -> None:
        self.setup = Setup(config)
        self.scorer = Scorer(config.metrics, self.setup.device, unavailable)
        self.folder = folder or self.setup.folder
        self.record = Record(self.folder)
        self.summary: dict[str, Any] = {}
        self.on_progress: Callable[[Path], None] | None = None  # when the summary has grown
        self._warned_of_range = False
        self._publish_after = 0.0

    @hardware.exact_float32()
    def finish(self) -> None:
        setup, shard = self.setup, self.setup.config.shard
        self.record.write_config(setup.config.resolved())
        self._publish()
        share = setup.images[shard.index :: shard.count]
        done = self.record.finished(share)
        if done:
            log.info("%d of %d images are already done.", len(done), len(share))
        # LPIPS may have become available, or its backbone changed, since those were scored.
        if variant := self.scorer.lpips_variant:
            stale = [image for image, row in done.items() if row.lpips_variant != variant]
            for batch in _batches(stale, setup.batch_size):
                rows = [done[image] for image in batch]
                self._store(rows, self.record.estimates(batch), setup.originals(batch))
        if missing := [image for image in share if image not in done]:
            try:
                self._recover_all(missing)
            except BaseException:
                with suppress(Exception):  # such as the same full disk
                    self._publish()
                raise
        self._publish(final=True)

    def _recover_all(self, images: list[Identity]) -> None:
        setup, done = self.setup, 0
        finishing = nfe_after_relay(setup.method.finishing_nfe, setup.prior.is_compact)
        planned = max(1, finishing or setup.method.planned_nfe(setup.shape)) * setup.key.samples
        title = setup.title
        announce(setup, len(images))
        with tqdm(total=len(images), desc=title, bar_format=BAR, smoothing=0, mininterval=1) as bar:
            while batch := images[done : done + setup.batch_size]:
                end = done + len(batch)
                setup.prior.on_evaluation = lambda n, end=end: bar.update(
                    min(n / planned, end - bar.n)
                )
                # The failed attempt's tensors are free only once its exception is gone.
                if not (shortage := self._try_to_recover(batch)):
                    done = end
                elif not setup.make_room(len(batch)):
                    raise UserError(
                        f"One image does not fit in memory, even with none of A held ({shortage}). "
                        "Try precision=float16, a smaller model or a smaller dataset.size; "
                        "finished images are kept."
                    )
                bar.n = done
                bar.refresh()

    def _try_to_recover(self, images: list[Identity]) -> str | None:
        """What was said, if memory ran out."""
        try:
            self._recover(images)
        except Exception as error:
            if not hardware.is_out_of_memory(error):
                raise
            return first_line(error)[:160].rstrip(".")
        return None

    @torch.no_grad()
    def _recover(self, images: list[Identity]) -> None:
        setup = self.setup
        originals = setup.originals(images)
        problem = setup.problem(images, originals)
        evaluations, relayed = setup.prior.evaluations, setup.prior.compact_evaluations
        start = time.perf_counter()
        total = torch.zeros(len(images), *setup.shape, device="cpu")
        for draw in range(setup.key.samples):
            drawn = setup.method(setup.redrawn(problem, draw), setup.prior)
            drawn = checked_images(drawn, problem, setup.title).cpu()
            if setup.link.even:  # a draw near -x would cancel one near x
                drawn = torch.where((drawn * total).sum((1, 2, 3), True) < 0, -drawn, drawn)
            total += drawn
        estimates = total / setup.key.samples
        seconds = (time.perf_counter() - start) / len(images)
        nfe = (setup.prior.evaluations - evaluations) / len(images)
        compact_nfe = (setup.prior.compact_evaluations - relayed) / len(images)
        if "method" in setup.key.outside and not self._warned_of_range:
            self._warned_of_range = warn_of_other_range(estimates, originals, setup.title)
        machine = hardware.describe(setup.device)
        lost = diverged(estimates).tolist()
        right: list[bool | None] = [None] * len(images)
        if setup.link.even:  # y cannot tell x from -x, so every method is given the better one
            closer = sign_is_right(estimates, originals)
            estimates = torch.where(closer.view(-1, 1, 1, 1), estimates, -estimates)
            right = closer.tolist()
        rows = [
            Row(
                i,
                bad,
                {},
                None,
                nfe,
                seconds,
                machine,
                tf32=False,
                sign_right=None if bad else sign,
                compact_nfe=compact_nfe,
            )
            for i, bad, sign in zip(images, lost, right, strict=True)
        ]
        self._store(rows, estimates, originals)

    def _store(self, rows: list[Row], estimates: Tensor, originals: Tensor) -> None:
        sound = [index for index, row in enumerate(rows) if not row.diverged]
        scores = iter(self.scorer.score(estimates[sound], originals[sound]) if sound else [])
        variant = self.scorer.lpips_variant
        rows = [
            replace(r, scores={} if r.diverged else next(scores), lpips_variant=variant)
            for r in rows
        ]
        with self.record.lock:
            self.record.add(rows, estimates)
        # The parts are the record. What is derived from them takes longer as they grow.
        if (start := time.monotonic()) >= self._publish_after:
            with suppress(UserError):  # as when a spreadsheet has metrics.csv open
                self._publish()
            self._publish_after = start + (time.monotonic() - start) / PUBLISHING_SHARE
            if self.on_progress:
                self.on_progress(self.folder)

    def _publish(self, final: bool = False) -> None:
        with self.record.lock:
            rows = list(self.record.finished(self.setup.images).values())
            distances = self._distances(rows, compute=final and len(rows) == len(self.setup.images))
            self.summary = summarize(self.setup, rows, distances, self.scorer.reasons)
            self.record.write_derived(rows, self.summary)
            if final and rows:
                self.record.drop_other_pictures(self.setup.images)
                lines = {"original": self.originals(), self.summary["method"]: self.estimates()}
                captions = [row.image.id for row in rows[:GRID_IMAGES]]
                for caption, (picture, _) in zip(captions, lines["original"], strict=True):
                    if picture:
                        save_png(picture, self.folder / "originals" / f"{caption}.png")
                save_png(picture_sheet(lines, captions), self.folder / "grid.png")

    def _distances(self, rows: list[Row], compute: bool) -> dict[str, Any]:
        """Fréchet distances. Those on record stay for as long as the images are the same."""
        stored = read_summary(self.folder) or {}
        same = stored.get("images") == list_images(self.setup, rows)
        distances = {name: stored[name] for name in DISTANCES if same and stored.get(name)}
        sound = [row.image for row in rows if not row.diverged]
        for name, network in self.scorer.feature_networks.items():
            if (
                compute
                and len(sound) > 1
                and distances.get(name, {}).get("variant") != network.variant
            ):
                batches = _batches(sound, FEATURE_BATCH)
                pairs = ((self.record.estimates(b), self.setup.originals(b)) for b in batches)
                distances[name] = self.scorer.distance(name, pairs)
        return distances

    def _shown(self) -> list[Row]:
        return list(self.record.finished(self.setup.images).values())[:GRID_IMAGES]

    def originals(self) -> list[tuple[Image.Image | None, str]]:
        """The first few originals, as the cells of a picture sheet."""
        images = self.setup.originals([row.image for row in self._shown()])
        return [(to_picture(image), "") for image in to_unit(images)]

    def estimates(self) -> list[tuple[Image.Image | None, str]]:
        """Their estimates, likewise."""
        rows = self._shown()
        images = to_unit(self.record.estimates([row.image for row in rows]))
        return [
            (None, "diverged")
            if row.diverged
            else (to_picture(image), f"{row.scores['psnr']:.1f} dB")
            for row, image in zip(rows, images, strict=True)
        ]


def _batches(images: list[Identity], size: int) -> Iterator[list[Identity]]:
    return (images[start : start + size] for start in range(0, len(images), size))
