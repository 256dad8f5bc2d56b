"""A training loop with a time budget that survives being killed."""

import logging
import time
from collections import defaultdict
from collections.abc import Callable, Mapping
from pathlib import Path
from statistics import fmean
from typing import Any

import torch

from simdm_exp.errors import UserError
from simdm_exp.files import atomic

log = logging.getLogger(__name__)

SAVE_EVERY_SECONDS = 120


def train_for(
    minutes: float,
    step: Callable[[int, float], dict[str, float]],
    parts: Mapping[str, Any],
    export: Callable[[int], None],
    output: Path,
    recipe: str,
) -> None:
    """Call `step(index, fraction of the budget used)` until the budget is spent.

    `parts` (anything with a state dict) are saved beside `output` at intervals, when
    `export(steps)` is called too. A later call with the same `recipe` resumes from there.
    """
    checkpoint = output.with_suffix(".checkpoint")
    steps, seconds = _resume(checkpoint, parts, recipe) if checkpoint.exists() else (0, 0.0)
    budget = 60 * minutes
    while seconds < budget:
        losses = defaultdict(list)
        pause, origin = min(seconds + SAVE_EVERY_SECONDS, budget), time.monotonic() - seconds
        while seconds < pause:
            for name, value in step(steps, seconds / budget).items():
                losses[name].append(value)
            steps, seconds = steps + 1, time.monotonic() - origin
        means = {name: fmean(values) for name, values in losses.items()}
        if not torch.tensor(list(means.values())).isfinite().all():
            raise UserError("Training diverged; the last good state is kept. Lower --rate.")
        state = {name: part.state_dict() for name, part in parts.items()}
        progress = {"steps": steps, "seconds": seconds, "random": torch.get_rng_state()}
        with atomic(checkpoint) as scratch:
            torch.save({"parts": state, "recipe": recipe, **progress}, scratch)
        export(steps)
        shown = "  ".join(f"{name} {value:.4f}" for name, value in means.items())
        log.info("%.1f of %g min  step %d  %s", seconds / 60, minutes, steps, shown)
    export(steps)


def _resume(checkpoint: Path, parts: Mapping[str, Any], recipe: str) -> tuple[int, float]:
    saved = torch.load(checkpoint, map_location="cpu", weights_only=True)
    if saved["recipe"] != recipe:
        raise UserError(
            f"{checkpoint} belongs to other data. Delete it or choose another --output."
        )
    for name, part in parts.items():
        part.load_state_dict(saved["parts"][name])
    torch.set_rng_state(saved["random"])
    log.info("Resuming at step %d", saved["steps"])
    return saved["steps"], saved["seconds"]
