"""Recovering images from the user's own A and y."""

import logging
from collections.abc import Iterator, Sequence
from typing import Any, Unpack

import torch

from simdm_exp.methods._sensor import Sensor
from simdm_exp.recovery.jobs.keywords import Keywords, spelled_out
from simdm_exp.recovery.jobs.request import Request
from simdm_exp.recovery.jobs.running import Run
from simdm_exp.recovery.result import UNTRUSTED, Recovery
from simdm_exp.recovery.summary import remarks

__all__ = ["Recovery", "calibrate", "recover", "recover_in_batches", "recover_with_diagnostics"]

log = logging.getLogger(__name__)


@spelled_out
def recover(
    A: Any = None, y: Any = None, shape: Sequence[int] | None = None, **options: Unpack[Keywords]
) -> Any:
    """Recover images from y = f(A x), for an unknown link f.

    A picture that is not to be trusted is logged as a warning.

    Args:
        A: (m, n): an array, a tensor, a sparse matrix, a stack of patterns, the path of any of
            them, an `Operator`, a LinearOperator or deepinv's linear physics. It is "identity" for
            a sensor that sees the picture directly, and None with `psf`, `patterns`, `masks` or a
            CT scan.
        y: The readings, or their path: (m,), (batch, m), or images of m values each.
        shape: (3, H, W), (H, W, 3) or (H, W). A stack of patterns, a frame or a scan implies it.
        **options: Those of `simdm-recover`. Here `method` may also be a `Method` or a function of
            `(problem, prior)`, `model` a denoiser of `(x, sigma)`, and `link` a function of A x.

    Returns:
        (batch, channels, H, W) in [0, 1]: a tensor if y is one, otherwise a NumPy array.

    Raises:
        UserError: If the input cannot work. It is a ValueError, and says why.
    """
    recovery = Recovery.joined(list(Run(Request(A, y, shape, options, judged=False)).batches()))
    doubtful = [f"{UNTRUSTED.capitalize()}." * (word == UNTRUSTED) for word in recovery.verdict]
    for line in remarks(
        [f"{a} {b}".strip() for a, b in zip(doubtful, recovery.notes, strict=True)]
    ):
        log.warning("%s", line)
    images = recovery.images
    return torch.from_numpy(images).to(y.device) if torch.is_tensor(y) else images


@spelled_out
def recover_with_diagnostics(
    A: Any = None, y: Any = None, shape: Sequence[int] | None = None, **options: Unpack[Keywords]
) -> Recovery:
    """As `recover`, with what a user who has no ground truth needs to judge the result.

    Args:
        A: The linear part of the instrument, in any form that `recover` takes.
        y: The readings, or their path.
        shape: (3, H, W), (H, W, 3) or (H, W).
        **options: As for `recover`.

    Returns:
        The pictures, each with its verdict, its notes and its values in physical units.

    Raises:
        UserError: If the input cannot work.
    """
    return Recovery.joined(list(recover_in_batches(A, y, shape, **options)))


@spelled_out
def recover_in_batches(
    A: Any = None, y: Any = None, shape: Sequence[int] | None = None, **options: Unpack[Keywords]
) -> Iterator[Recovery]:
    """As `recover_with_diagnostics`, handing over each batch as soon as it is finished.

    Args:
        A: The linear part of the instrument, in any form that `recover` takes.
        y: The readings, or their path.
        shape: (3, H, W), (H, W, 3) or (H, W).
        **options: As for `recover`.

    Yields:
        The `Recovery` of each batch, in order. None is kept, so memory does not grow.
    """
    yield from Run(Request(A, y, shape, options)).batches()


@spelled_out
def calibrate(
    A: Any = None, y: Any = None, shape: Sequence[int] | None = None, **options: Unpack[Keywords]
) -> Sensor:
    """Learn the sensor from y, so that `calibration=` can apply it to later readings.

    It is learned from the first vector or frame, from all of them with `same_sensor=True`, and
    from the slice of a scan that has the darkest rays.

    Args:
        A: The linear part of the instrument, in any form that `recover` takes.
        y: The readings, or their path.
        shape: (3, H, W), (H, W, 3) or (H, W).
        **options: As for `recover`.

    Returns:
        The `Sensor`, which `save` writes as `simdm-recover` writes calibration.npz.

    Raises:
        UserError: If the input cannot work.
    """
    return Request(A, y, shape, options, judged=False).open().calibrate()
