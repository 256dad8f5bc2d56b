"""A training loop with a time budget, which may be spent in stretches and on several machines."""

import logging
import math
import time
from collections import defaultdict
from collections.abc import Callable, Mapping
from pathlib import Path
from statistics import fmean
from typing import Any, Literal

import torch

from simdm_exp.errors import UserError
from simdm_exp.training.checkpoint import REMEDY, load_checkpoint, save_checkpoint

log = logging.getLogger(__name__)

SAVE_EVERY_SECONDS = 120

Clock = Literal["wall", "cpu"]


def train_for(
    minutes: float,
    step: Callable[[int, float], dict[str, float]],
    parts: Mapping[str, Any],
    export: Callable[[int], None],
    output: Path,
    recipe: str,
    *,
    clock: Clock = "wall",
    stretch: float = math.inf,
    on_progress: Callable[[float], object] = lambda minutes: None,
) -> None:
    """Call `step(index, fraction of the budget used)` until the budget is spent.

    `parts` (anything with a state dict) are saved beside `output` at intervals, when
    `on_progress(minutes spent)` and `export(steps)` are called too. A later call with the same
    `recipe` resumes from there. One call spends at most `stretch` minutes of the budget.
    """
    checkpoint = output.with_suffix(".checkpoint")
    steps, seconds = (
        _resume(checkpoint, parts, recipe, minutes) if checkpoint.exists() else (0, 0.0)
    )
    now = time.process_time if clock == "cpu" else time.monotonic
    budget = 60 * minutes
    end = min(budget, seconds + 60 * stretch)
    while seconds < end:
        losses = defaultdict(list)
        pause, origin = min(seconds + SAVE_EVERY_SECONDS, end), now() - seconds
        while seconds < pause:
            for name, value in step(steps, seconds / budget).items():
                losses[name].append(value)
            steps, seconds = steps + 1, now() - origin
        means = {name: fmean(values) for name, values in losses.items()}
        if not torch.tensor(list(means.values())).isfinite().all():
            raise UserError("Training diverged; the last good state is kept. Lower --rate.")
        state = {name: part.state_dict() for name, part in parts.items()}
        progress = {"steps": steps, "seconds": seconds, "random": torch.get_rng_state()}
        save_checkpoint(
            checkpoint, {"parts": state, "recipe": recipe, "budget": minutes} | progress
        )
        on_progress(seconds / 60)
        export(steps)
        shown = "  ".join(f"{name} {value:.4f}" for name, value in means.items())
        log.info("%.1f of %g min  step %d  %s", seconds / 60, minutes, steps, shown)
    on_progress(seconds / 60)
    export(steps)
    if seconds < budget:
        log.info("%.1f min are left. Repeat the command to go on.", (budget - seconds) / 60)


def _resume(
    checkpoint: Path, parts: Mapping[str, Any], recipe: str, minutes: float
) -> tuple[int, float]:
    saved = load_checkpoint(checkpoint)
    if saved["recipe"] != recipe:
        raise UserError(
            f"{checkpoint} belongs to other data, other settings or another release's recipe: "
            f"it has {saved['recipe']}, and this run has {recipe}. {REMEDY}"
        )
    for name, part in parts.items():
        part.load_state_dict(saved["parts"][name])
    torch.set_rng_state(saved["random"])
    log.info("Resuming at step %d", saved["steps"])
    if saved.get("budget", minutes) != minutes:
        log.warning("The budget was %g min. The schedule now spans %g.", saved["budget"], minutes)
    return saved["steps"], saved["seconds"]
